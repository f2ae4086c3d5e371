//! Standard input, the same for every run.

use std::io::{self, BufReader, IsTerminal, Read};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};
use std::time::{Duration, Instant};

use unstack_runtime::sys;

const MAX_BYTES: usize = 256 << 20;
/// How long one run holds the lock while it waits for input. Releasing it lets the other runs check
/// their deadlines.
const POLL_MILLISECONDS: i32 = 20;

/// A program's input. By default it is our own standard input, which is read only as far as a program
/// asks, since it may be a terminal or a pipe that never ends.
#[derive(Default)]
pub struct Input(Mutex<Received>);

#[derive(Default)]
struct Received {
    bytes: Vec<u8>,
    is_whole: bool,
}

impl From<Vec<u8>> for Input {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Mutex::new(Received { bytes, is_whole: true }))
    }
}

impl Input {
    /// Reading fails with [`io::ErrorKind::TimedOut`] if it has to wait past `deadline`.
    pub(super) fn reader(&self, deadline: Option<Instant>) -> BufReader<InputReader<'_>> {
        BufReader::new(InputReader { input: self, position: 0, deadline, has_timed_out: false })
    }

    /// The input that has been read. The interpreter runs first, so this is all that an executable
    /// should need.
    pub(super) fn read_so_far(&self) -> Vec<u8> {
        self.received().bytes.clone()
    }

    fn received(&self) -> MutexGuard<'_, Received> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Received {
    fn wait_for_more(&mut self) {
        static ANNOUNCEMENT: Once = Once::new();
        if io::stdin().is_terminal() {
            ANNOUNCEMENT.call_once(|| {
                crate::log::warn("a program is reading standard input: type its lines, then Ctrl-D")
            });
        }
        let mut request = libc::pollfd { fd: sys::STDIN, events: libc::POLLIN, revents: 0 };
        // SAFETY: there is one request, as the count says.
        if unsafe { libc::poll(&mut request, 1, POLL_MILLISECONDS) } != 1 {
            return;
        }
        let mut piece = [0; 1 << 16];
        match sys::read(sys::STDIN, &mut piece) {
            Err(libc::EINTR | libc::EAGAIN) => {}
            Ok(count @ 1..) if self.bytes.len() < MAX_BYTES => self.bytes.extend(&piece[..count]),
            // To a program, input that cannot be read has ended.
            _ => self.is_whole = true,
        }
    }
}

pub(super) struct InputReader<'a> {
    input: &'a Input,
    position: usize,
    deadline: Option<Instant>,
    pub has_timed_out: bool,
}

impl Read for InputReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let mut received = self.input.received();
            if received.is_whole || self.position < received.bytes.len() {
                return (&received.bytes[self.position..])
                    .read(buffer)
                    .inspect(|count| self.position += count);
            }
            if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                self.has_timed_out = true;
                return Err(io::ErrorKind::TimedOut.into());
            }
            received.wait_for_more();
            drop(received);
            // The lock is not fair, so this gives other runs time to take it.
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}
