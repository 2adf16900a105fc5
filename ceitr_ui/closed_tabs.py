"""A tab's work outlives a reload, and is freed soon after the tab has closed (docs/sharing.md).

Each tab has a random key, which its browser holds in a cookie. A new tab that brings a key takes a copy of that work.
Left to itself, Streamlit would keep a closed tab's data until some other tab came or went.
"""

import gc
import logging
import secrets
import threading
import time
from typing import Any

import streamlit as st
from streamlit import runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from ceitr_ui import analyses
from ceitr_ui.session import Session, session

_last_seen: dict[str, float] = {}
_states: dict[str, Any] = {}
_work: dict[str, tuple[str, Session]] = {}  # by key: the tab, and its work
_failed = threading.Event()
_KEPT = 0.75  # of the time for which Streamlit lets a tab reconnect
_OWN_DATA = ".own"  # ends the cookie of a tab whose user would miss their data


def _cookie_name() -> str:
    return f"ceitr_{st.get_option('server.port')}"


def kept_for() -> str:
    return f"{_KEPT * st.get_option('server.disconnectedSessionTTL') / 60:.2g} minutes"


def cookie_script() -> str:
    """The tab that was last in use, or that is being reloaded, leaves its own key in the cookie."""
    if "key" not in st.session_state:
        return ""
    value = st.session_state["key"] + ("" if session().source.synthetic else _OWN_DATA)
    return f"""
    window.ceitrKey = "{_cookie_name()}={value}; path=/; SameSite=Strict"
      + (location.protocol == "https:" ? "; Secure" : "");
    if (!window.ceitrKeep) {{
      window.ceitrKeep = () => {{ document.cookie = window.ceitrKey; }};
      for (const event of ["beforeunload", "pagehide", "focus"]) addEventListener(event, window.ceitrKeep);
    }}
    window.ceitrKeep();"""


def _resume(tab: str) -> None:
    brought = str(st.context.cookies.get(_cookie_name(), ""))
    earlier = _work.get(brought.removesuffix(_OWN_DATA))
    if earlier and "session" not in st.session_state:
        st.session_state["session"] = earlier[1].copy()
    session().expired = not earlier and brought.endswith(_OWN_DATA)
    st.session_state["key"] = secrets.token_urlsafe(32)
    _work[st.session_state["key"]] = tab, session()


def watch_this_tab() -> None:
    if runtime.exists() and (context := get_script_run_ctx()):
        _states[context.session_id], _last_seen[context.session_id] = context.session_state, time.monotonic()
        if "key" not in st.session_state:
            _resume(context.session_id)
        _start()
        if _failed.is_set():
            st.error("This server could not free the data of a closed tab. Restart it; its log has the cause.")


@st.cache_resource(show_spinner=False)
def _start() -> None:
    threading.Thread(target=_watch, args=(runtime.get_instance(),), name="closed tabs", daemon=True).start()


def _watch(server: runtime.Runtime) -> None:
    """It relies on Streamlit's inner workings, so a failure is logged and shown, and the watch goes on."""
    lifetime = st.get_option("server.disconnectedSessionTTL")
    while True:
        time.sleep(max(lifetime / 12, 0.2))
        try:
            _free_closed(server, lifetime)
        except Exception:
            logging.getLogger(__name__).exception("The data of a closed tab could not be freed.")
            _failed.set()


def _free_closed(server: runtime.Runtime, lifetime: float) -> None:
    """A tab may reconnect for a while. It is closed just before that ends, while Streamlit can still find it."""
    now = time.monotonic()
    _last_seen.update({tab: now for tab in list(_last_seen) if server.is_active_session(tab)})
    closed = {tab for tab, seen in list(_last_seen.items()) if now - seen > _KEPT * lifetime}
    for key in [key for key, (tab, _) in list(_work.items()) if tab in closed]:
        del _work[key]
    analyses.forget(closed)
    for tab in closed:
        del _last_seen[tab]
        state = _states.pop(tab)
        server.mark_session_nonresumable(tab)
        _empty(state)
    if closed:
        time.sleep(1)  # the server closes them on its own thread
        _drop_downloads(server, closed)
        gc.collect()


def _drop_downloads(server: runtime.Runtime, closed: set[str]) -> None:
    """A download button keeps its file, or the analysis that would make it."""
    for tab in closed:
        server.media_file_mgr.clear_session_refs(tab)
    for _ in range(2):  # the first pass only marks a file
        server.media_file_mgr.remove_orphaned_files()


def _empty(safe_state: Any) -> None:
    """Streamlit's server loop goes on pointing at the last tab that it served, and so at its state and callbacks."""
    state = safe_state._state
    state.clear()
    state._new_widget_state.widget_metadata.clear()
