"""The CEITR dashboard. Start it with `ceitr app` or `streamlit run app.py`."""

from ceitr_ui.navigation import navigation

navigation().run()
