"""The CEITR dashboard. Start it with `ceitr app` or `streamlit run app.py`."""

from ceitr_core.parallel import limit_library_threads
from ceitr_ui.analyses import prepare_ahead
from ceitr_ui.closed_tabs import freeze_libraries, watch_this_tab
from ceitr_ui.navigation import navigation

limit_library_threads()
freeze_libraries()
watch_this_tab()
navigation().run()
prepare_ahead()
