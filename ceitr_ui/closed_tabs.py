"""Freeing a tab's data once it has closed. Left to itself, Streamlit keeps them until some other tab comes or goes."""

import gc
import threading
import time

import streamlit as st
from streamlit import runtime

from ceitr_ui import analyses
from ceitr_ui.session import tab_id

_last_seen: dict[str, float] = {}


def watch_this_tab() -> None:
    if runtime.exists():
        _last_seen[tab_id()] = time.monotonic()
        _start()


@st.cache_resource(show_spinner=False)
def _start() -> None:
    threading.Thread(target=_watch, args=(runtime.get_instance(),), name="closed tabs", daemon=True).start()


def _watch(server: runtime.Runtime) -> None:
    """A tab may reconnect for a while. It is closed just before that ends, while Streamlit can still find it."""
    lifetime = st.get_option("server.disconnectedSessionTTL")
    while True:
        time.sleep(max(lifetime / 12, 0.2))
        now = time.monotonic()
        _last_seen.update({tab: now for tab in list(_last_seen) if server.is_active_session(tab)})
        closed = {tab for tab, seen in list(_last_seen.items()) if now - seen > 0.75 * lifetime}
        for tab in closed:
            server.mark_session_nonresumable(tab)
            del _last_seen[tab]
        analyses.forget(closed)
        if closed:
            time.sleep(1)  # the server closes them on its own thread
            gc.collect()
