"""A gather with its picks and guides, and what the mouse and the keys do to them."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.backend_bases import MouseButton

from diffrefr.errors import InputError, require
from diffrefr.io.reading import File
from diffrefr.io.records.records import Records
from diffrefr.methods.editor import switches
from diffrefr.methods.editor.pick_history import PickHistory
from diffrefr.methods.editor.view import Shown, View, shown_gather
from diffrefr.survey import Floats, Indices, Survey
from diffrefr.traces.picking.classical import judged, onset_near
from diffrefr.traces.picking.picker import likelihood_of
from diffrefr.traces.picking.preprocessing import Preparer, Preprocessing
from diffrefr.traces.picking.waveforms import extremum_near

_SNAPS = {"1": "off", "2": "onset", "3": "peak", "4": "trough"}
_HELP = (
    "Click or drag: pick.  Right button: delete.  1 2 3 4: snap off, onset, peak, trough.  "
    "←→: gather.  ↑↓: gain.\n"
    "r: reduce time.  [ ]: its velocity.  + -: zoom time.  a: pick automatically.  "
    "d: next doubtful shot.  u, y: undo, redo.  s: save.  q: close.\n"
    "f: band-pass.  n: notch.  b, w: mute bursts, the air wave.  k: stack blows.  "
    "x, p: kill, reverse the channel under the pointer.  , .: trigger earlier, later."
)
_SNAP = 0.3  # periods, within which an onset is sought
_DOUBTFUL = 0.25  # periods: the largest error of a pick by hand, and one as bad as no pick
_NUDGE = 1e-3  # s, by which a key moves the trigger


class PickEditor:
    """A Matplotlib window in which to view and correct first-break picks.

    Create the editor, and then call `show`. It opens on the shot with the largest pick errors and
    the most missing picks. Click or drag to pick, use the right button to delete, and press ``s``
    to save. The window lists the other keys, and so does :doc:`/guides/picking`.

    Parameters
    ----------
    records : Records
        The shot records, from `read_records`.
    out : str or path-like
        The ``.csv`` table to save to. If it exists, the first save that changes it keeps the old
        table under a name such as ``picks.before-1.csv``.
    picks : Survey, optional
        The picks to start from. Any that belong to other records are saved with the rest. Default:
        no picks.
    modelled : array_like, shape (n_traces,), optional
        A time for each trace, in s, to draw as a guide.
    preprocessing : Preprocessing, optional
        The initial filters and mutes, which keys in the window can change. Only the trigger errors
        that it lists are applied, and `picks` must already be corrected for them. Default:
        ``Preprocessing()``.

    Attributes
    ----------
    times : numpy.ndarray, shape (n_traces,)
        A copy of the current pick of each trace, in s, or NaN.
    figure : matplotlib.figure.Figure
        The window's figure.
    ax : matplotlib.axes.Axes
        The axes that show the gather.

    Examples
    --------
    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> records = dr.read_records("line.sgy")
    >>> editor = dr.PickEditor(records, "picks.csv", dr.pick_first_breaks(records).survey)
    >>> int((editor.times > 0).sum())
    288
    >>> editor.figure.savefig("gather.png")

    With a display, ``editor.show()`` then opens the window.
    """

    def __init__(
        self,
        records: Records,
        out: File,
        picks: Survey | None = None,
        modelled: Floats | None = None,
        *,
        preprocessing: Preprocessing | None = None,
    ) -> None:
        require(records, Records, "records, as from dr.read_records,")
        if modelled is not None and np.shape(modelled) != (records.traces,):
            raise InputError(f"modelled needs a time for each of the {records.traces} traces")
        options = Preprocessing() if preprocessing is None else preprocessing
        require(options, Preprocessing, "preprocessing, as from dr.Preprocessing,")
        self._prepare, self._modelled = Preparer(records, options), modelled
        self._history = PickHistory(records, picks, Path(out), self._prepare.triggers)
        self.figure, self.ax = pyplot.subplots(figsize=(12, 7.5))
        self.figure.subplots_adjust(left=0.07, right=0.98, top=0.9, bottom=0.17)
        self.figure.text(0.07, 0.02, _HELP, fontsize=9, color="0.3")
        self._view, self._snap = View(self.ax), "onset"
        self._stroke: list[tuple[float, float]] = []
        canvas = self.figure.canvas
        if (handler := getattr(canvas.manager, "key_press_handler_id", None)) is not None:
            canvas.mpl_disconnect(handler)  # its s, r and arrows do other things
        events = {
            "button_press_event": self._pressed,
            "motion_notify_event": self._moved,
            "button_release_event": self._released,
            "key_press_event": self._key,
            "close_event": self._closed,
        }
        for name, action in events.items():
            canvas.mpl_connect(name, lambda event, action=action: action(event))  # type: ignore[call-overload]
        self._doubtful = cycle(self._by_doubt())
        self._open(next(self._doubtful))

    @property
    def times(self) -> Floats:
        """The pick of each trace as it stands, s; NaN for none."""
        return self._history.picks[0].copy()

    def show(self) -> None:
        """Open the window, and return when it is closed.

        Edits that were not saved are written under a name such as ``picks.unsaved-1.csv``.

        Raises
        ------
        InputError
            If there is no display, or Matplotlib has no interactive backend such as Tk or Qt.
        """
        if self.figure.canvas.required_interactive_framework is None:
            pyplot.close(self.figure)
            raise InputError("the editor needs a display, and Tk or Qt for Matplotlib to draw with")
        try:
            pyplot.show()
        finally:
            self._closed(None)

    @property
    def _shown(self) -> Shown:
        return self._view.shown

    def _by_doubt(self) -> list[int]:
        """The gathers, starting with the one that has the largest errors and most missing picks."""
        records, (times, errors, _) = self._history.records, self._history.picks
        doubt = np.nan_to_num(errors / (_DOUBTFUL * self._prepare.period)).clip(max=1)
        doubt = np.where(np.isnan(times), records.fields["live"], doubt)
        return sorted(range(len(records)), key=lambda n: -doubt[records.rows(n)].mean())

    def _open(self, number: int) -> None:
        times, _, self._prepare.triggers = self._history.picks
        self._view.open(shown_gather(self._prepare, number, times, self._modelled), times)
        self._refresh()

    def _refresh(self, message: str = "") -> None:
        shown, unsaved = self._shown, " (not saved)" * self._history.changed
        title = f"Record {shown.record}, {shown.number + 1} of {len(self._history.records)}"
        times, errors, _ = self._history.picks
        done = switches.described(self._prepare, shown)
        self._view.show_picks(
            times, errors, f"{title}{unsaved}. Snap: {self._snap}{done}\n{message}"
        )

    def _set(self, touched: np.ndarray | slice, times: Floats, errors: Floats) -> None:
        """Set the picks of the touched traces in every blow of a stack, as automatic picking
        does."""
        twins = self._shown.twins[:, touched]
        values = np.tile([times[touched], errors[touched] * np.sqrt(len(twins))], len(twins))
        self._history.set(twins.ravel(), *values)

    def _pressed(self, event: Any) -> None:
        zooming = self.figure.canvas.widgetlock.locked()
        if (
            event.inaxes is self.ax
            and not zooming
            and event.button in (MouseButton.LEFT, MouseButton.RIGHT)
        ):
            self._stroke = [(event.xdata, event.ydata)]

    def _moved(self, event: Any) -> None:
        if self._stroke and event.inaxes is self.ax:
            self._stroke.append((event.xdata, event.ydata))

    def _released(self, event: Any) -> None:
        self._moved(event)
        stroke, self._stroke, shown = np.array(self._stroke), [], self._shown
        if not len(stroke) or shown.panel is None:
            return
        x, y = stroke[np.argsort(stroke[:, 0], kind="stable")].T
        touched = (shown.columns >= round(x[0])) & (shown.columns <= round(x[-1]))
        if not touched.any():
            return
        if event.button == MouseButton.RIGHT:
            self._set(touched, *np.full((2, len(touched)), np.nan))
        else:
            panel = shown.panel
            at = self._snapped(panel.samples(self._view.time_at(np.interp(shown.columns, x, y))))
            error = np.minimum(judged(panel, at).error, _DOUBTFUL * panel.period)
            self._set(touched, panel.seconds(at), error * panel.interval)
        self._refresh()

    def _snapped(self, at: Floats) -> Floats:
        panel = self._shown.panel
        if self._snap == "off" or panel is None:
            return at
        if self._snap == "onset":
            return onset_near(panel, at, _SNAP)
        return extremum_near(panel, at, 1.0 if self._snap == "peak" else -1.0)

    def _key(self, event: Any) -> None:
        key, sheet, message = event.key, self._history, ""
        if key in ("left", "right"):
            self._open((self._shown.number + (1 if key == "right" else -1)) % len(sheet.records))
        elif key in _SNAPS:
            self._snap = _SNAPS[key]
        elif key in ("u", "ctrl+z", "y", "ctrl+y"):
            self._go_to(sheet.redo() if key.endswith("y") else sheet.undo())
        elif key == "a" and self._shown.panel is not None:
            self._set(slice(None), *likelihood_of(self._shown.panel)[1].picks())
        elif key == "d":
            self._open(next(self._doubtful))
        elif key in (",", "."):
            rows = np.union1d(sheet.records.rows(self._shown.number), self._shown.twins)
            sheet.delay(rows, _NUDGE if key == "," else -_NUDGE)
            self._open(self._shown.number)
        elif key in switches.KEYS:
            message = self._switch(key, event.xdata if event.inaxes is self.ax else None)
        elif key in ("s", "ctrl+s"):
            try:
                message = sheet.save()
            except InputError as error:  # the window stays, and the edits with it
                message = f"Not saved: {error}"
        elif key == "q":
            self._closed(None)
            pyplot.close(self.figure)
            return
        else:
            self._view.adjust(key, sheet.picks[0])
        self._refresh(message)

    def _switch(self, key: str, pointer: float | None) -> str:
        """Change the preprocessing. Returns why not, if it cannot be changed."""
        shown = self._shown
        column = int(np.clip(round(pointer or 0), 0, len(shown.channels) - 1))
        if key in switches.ON_A_CHANNEL and pointer is None:
            return "Point at a channel first."
        if key == "x" and column in shown.columns:
            records, channel = self._history.records, shown.channels[column]
            self._history.set(np.flatnonzero(records.fields["channel"] == channel), np.nan, np.nan)
        try:
            options = switches.switched(self._prepare, key, int(shown.channels[column]))
            self._prepare = Preparer(self._history.records, options, self._prepare.period)
        except InputError as error:
            return f"Not changed: {error}"
        self._open(shown.number)
        return ""

    def _go_to(self, rows: Indices | None) -> None:
        """Show the gather in which something was undone."""
        records = self._history.records
        if rows is not None and len(rows):
            self._open(next(n for n in range(len(records)) if rows[0] in records.rows(n)))

    def _closed(self, _: Any) -> None:
        if self._history.changed:
            print(self._history.rescue())
