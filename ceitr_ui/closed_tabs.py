"""A tab's work outlives a reload, and is freed soon after the tab has closed (docs/sharing.md).

Each tab has a random key, which its browser holds in a cookie. A new tab that brings a key takes a copy of that work.
Left to itself, Streamlit would keep a closed tab's data until some other tab came or went.
"""

import gc
import logging
import secrets
import threading
import time
from dataclasses import dataclass, field
from functools import cache

import streamlit as st
from streamlit import runtime

from ceitr_ui import analyses
from ceitr_ui.session import Session, loaded_work, tab_id


@dataclass(eq=False)
class _Tab:
    id: str
    work: Session
    watched: threading.Lock = field(default_factory=threading.Lock)


_tabs: dict[str, _Tab] = {}  # by key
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
    value = st.session_state["key"] + ("" if loaded_work().source.synthetic else _OWN_DATA)
    return f"""
    window.ceitrKey = "{_cookie_name()}={value}; path=/; SameSite=Strict"
      + (location.protocol == "https:" ? "; Secure" : "");
    if (!window.ceitrKeep) {{
      window.ceitrKeep = () => {{ document.cookie = window.ceitrKey; }};
      for (const event of ["beforeunload", "pagehide", "focus"]) addEventListener(event, window.ceitrKeep);
    }}
    window.ceitrKeep();"""


def _resume() -> None:
    brought = str(st.context.cookies.get(_cookie_name(), ""))
    earlier = _tabs.get(brought.removesuffix(_OWN_DATA))
    if earlier and "session" not in st.session_state:
        st.session_state["session"] = earlier.work.copy()
    loaded_work().expired = not earlier and brought.endswith(_OWN_DATA)
    st.session_state["key"] = key = secrets.token_urlsafe(32)
    _tabs[key] = _Tab(tab_id(), loaded_work())


@cache
def freeze_libraries() -> None:
    """Spare what is loaded so far from the search for garbage, which Streamlit makes after every click.

    It acts once, so it must be called before any patients are read: what is frozen is never freed.
    """
    gc.freeze()


def watch_this_tab() -> None:
    if runtime.exists() and tab_id():
        if "key" not in st.session_state:
            _resume()
        key = _while_connected(st.session_state["key"])
        if not runtime.get_instance().is_active_session(tab_id()):  # it left before the hook was set
            _disconnected(key)
        if _failed.is_set():
            st.error("This server could not free the data of a closed tab. Restart it; its log has the cause.")


def _disconnected(key: str) -> None:
    if (tab := _tabs.get(key)) and tab.watched.acquire(blocking=False):
        threading.Thread(target=_free_once_closed, args=(runtime.get_instance(), key), daemon=True).start()


@st.cache_resource(scope="session", on_release=_disconnected, show_spinner=False)
def _while_connected(key: str) -> str:
    """Streamlit releases this when the tab disconnects."""
    return key


def _free_once_closed(server: runtime.Runtime, key: str) -> None:
    """A tab may reconnect for a while. It is closed just before that ends, while Streamlit can still find it."""
    try:
        lifetime, last_seen = st.get_option("server.disconnectedSessionTTL"), time.monotonic()
        while time.monotonic() - last_seen < _KEPT * lifetime:
            time.sleep(max(lifetime / 12, 0.2))
            if server.is_active_session(_tabs[key].id):
                last_seen = time.monotonic()
        _free(server, _tabs.pop(key))
    except Exception:
        logging.getLogger(__name__).exception("The data of a closed tab could not be freed.")
        _failed.set()


def _free(server: runtime.Runtime, tab: _Tab) -> None:
    vars(tab.work).clear()  # Streamlit's server loop goes on pointing at the last tab that it served
    analyses.forget(tab.id)
    server.clear_user_info_for_session(tab.id)  # it shuts a disconnected session down, on the server's own thread
    time.sleep(1)
    server.media_file_mgr.remove_orphaned_files()  # the shutdown only marks the files of download buttons
    gc.collect()
