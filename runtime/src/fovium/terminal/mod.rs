//! The process's terminal. Text flows into the scrollback until the program moves the cursor or
//! waits for a key; from then on the grid fills the alternate screen.
//!
//! The grid is painted when the program waits. While it computes instead, a timer paints, and
//! reads keys: under the kitty protocol Ctrl-C is a key, and no signal.

mod keyboard;
mod modes;
mod painter;
mod sequences;

use alloc::boxed::Box;
use core::ffi::c_int;
use core::sync::atomic::{AtomicBool, Ordering};
use core::time::Duration;

use self::keyboard::Keyboard;
use self::painter::Painter;
use super::screen::{COLUMNS, Colours, ROWS, Screen};
use super::{Event, os};
use crate::global::Global;
use crate::sys;

const TICK: Duration = Duration::from_millis(30);
/// How long Escape may still turn out to begin a sequence.
const ESCAPE_DELAY: Duration = Duration::from_millis(25);
/// A signal that arrives just before a wait, or on another thread, does not interrupt the wait. So
/// the flags that handlers set are read again after at most this long.
const LONGEST_WAIT: Duration = Duration::from_millis(200);
const FOR_EVER: u32 = u32::MAX;

/// Only the holder of [`BUSY`] touches this, so the compiler's threads may too.
static TERMINAL: Global<Option<Box<Terminal>>> = Global::new(None);
static BUSY: AtomicBool = AtomicBool::new(false);

pub struct Terminal {
    screen: Screen,
    painter: Painter,
    keyboard: Option<Keyboard>,
    full_screen: bool,
    /// Whether the grid or the hint below it may differ from what was painted.
    changed: bool,
    window: (usize, usize),
    last_input: Duration,
}

/// Returns whether keys can be read, which they are not unless the program `wants_keys`.
pub fn open(wants_keys: bool) -> bool {
    let has_keyboard = wants_keys && sys::is_terminal(sys::STDIN);
    let terminal = Box::new(Terminal {
        screen: Screen::new(),
        painter: Painter::new(),
        keyboard: has_keyboard.then(Keyboard::default),
        full_screen: false,
        changed: true,
        window: (COLUMNS, ROWS),
        last_input: Duration::ZERO,
    });
    try_lock(|slot| *slot = Some(terminal));
    has_keyboard
}

pub fn close() {
    try_lock(|slot| slot.take().map(|mut terminal| terminal.painter.flush()));
    modes::leave();
}

pub fn with<T>(mut action: impl FnMut(&mut Terminal) -> T) -> T {
    loop {
        // The lock is taken only if the timer's handler is running on another thread.
        if let Some(result) = try_lock(|slot| action(slot.as_mut().expect("the terminal is open"))) {
            return result;
        }
    }
}

fn try_lock<T>(action: impl FnOnce(&mut Option<Box<Terminal>>) -> T) -> Option<T> {
    (!BUSY.swap(true, Ordering::Acquire)).then(|| {
        // SAFETY: this holds the lock.
        let result = action(unsafe { &mut *TERMINAL.as_ptr() });
        BUSY.store(false, Ordering::Release);
        result
    })
}

/// Nothing that this reaches allocates.
extern "C" fn on_tick(_: c_int) {
    let errno = sys::errno();
    try_lock(|slot| {
        if let Some(terminal) = slot {
            terminal.read_keys(Some(Duration::ZERO));
            terminal.paint();
        }
    });
    sys::set_errno(errno);
}

impl Terminal {
    pub fn put(&mut self, character: u8) {
        self.screen.put(character);
        self.changed = true;
        if !self.full_screen {
            self.painter.stream(character, self.screen.colours);
        }
    }

    pub fn set_colours(&mut self, colours: Colours) {
        self.screen.colours = colours;
        modes::enter_colour();
    }

    pub fn move_to(&mut self, position: u32) {
        self.screen.move_to(position);
        self.changed |= self.window.0 < COLUMNS || self.window.1 < ROWS;
        self.fill_window();
    }

    pub fn wait_event(&mut self, microseconds: u32) -> Option<Event> {
        self.fill_window();
        if microseconds == 0 {
            return self.next_event(Some(Duration::ZERO));
        }
        os::set_alarm(Duration::ZERO);
        let deadline =
            (microseconds != FOR_EVER).then(|| os::now() + Duration::from_micros(microseconds.into()));
        let event = self.next_event(deadline);
        os::set_alarm(TICK);
        event
    }

    fn fill_window(&mut self) {
        if self.full_screen {
            return;
        }
        self.painter.flush();
        self.full_screen = true;
        modes::enter_full_screen(self.keyboard.is_some());
        // SAFETY: the handler takes a signal's number.
        unsafe { sys::handle_signal(libc::SIGALRM, on_tick as *const () as usize, libc::SA_RESTART) };
        os::set_alarm(TICK);
    }

    fn next_event(&mut self, deadline: Option<Duration>) -> Option<Event> {
        let mut has_looked = false;
        loop {
            if let Some(event) = self.keyboard.as_mut()?.take_event() {
                return Some(event);
            }
            self.paint();
            let timeout = deadline.map(|deadline| deadline.saturating_sub(os::now()));
            if has_looked && timeout == Some(Duration::ZERO) {
                return Some(Event::Timeout);
            }
            if !self.read_keys(timeout) {
                return None;
            }
            has_looked = true;
        }
    }

    /// Returns false once the terminal is gone.
    fn read_keys(&mut self, timeout: Option<Duration>) -> bool {
        let Some(keyboard) = self.keyboard.as_mut().filter(|keyboard| keyboard.has_room()) else {
            return true;
        };
        if !modes::has_window() {
            // No signal says that a running job has come to the foreground, so the caller looks again soon.
            os::sleep(timeout.map_or(TICK, |timeout| timeout.min(TICK)));
            return true;
        }
        let longest = if keyboard.is_in_sequence() { ESCAPE_DELAY } else { LONGEST_WAIT };
        let held_alt = keyboard.holds_alt();
        if os::await_input(timeout.map_or(longest, |timeout| timeout.min(longest))) {
            let mut bytes = [0; keyboard::BYTES_AT_ONCE];
            match sys::read(sys::STDIN, &mut bytes) {
                Err(libc::EINTR | libc::EAGAIN) => {}
                Ok(0) | Err(_) => return false,
                Ok(count) => bytes[..count].iter().for_each(|&byte| keyboard.feed(byte)),
            }
            self.last_input = os::now();
        } else if keyboard.is_in_sequence() && os::now() >= self.last_input + ESCAPE_DELAY {
            keyboard.end_sequence();
        }
        self.changed |= held_alt != keyboard.holds_alt();
        keyboard.signal.take().into_iter().for_each(os::signal_job);
        true
    }

    fn paint(&mut self) {
        if !modes::claim_window() {
            return;
        }
        if modes::take_disturbance() {
            self.window = os::window_size().unwrap_or((COLUMNS, ROWS));
            self.painter.clear();
            self.changed = true;
        }
        if core::mem::take(&mut self.changed) {
            let holds_alt = self.keyboard.as_ref().is_some_and(Keyboard::holds_alt);
            self.painter.paint(&self.screen, self.window, holds_alt && self.window.1 > ROWS);
        }
    }
}
