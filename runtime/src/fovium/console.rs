//! What the system calls reach: a display, a source of events, and files to save to.

use alloc::boxed::Box;
use alloc::vec::{self, Vec};

use super::save::Saver;
use super::screen::{Colours, Screen};
use super::{ADDRESS_MASK, Event, Failure, MEMORY_SIZE, script, terminal};
use crate::options::Options;
use crate::sys;

enum Display {
    /// Characters go to standard output, and nothing else shows.
    Stream,
    /// Nothing shows until the end.
    Grid(Box<Screen>),
    Terminal,
}

pub struct Console {
    display: Display,
    /// Absent when keys come from the terminal.
    script: Option<vec::IntoIter<Event>>,
    saver: Option<Saver>,
}

impl Console {
    /// Opens the console that `options` ask for. It uses a terminal only if `owns_stdio` is set, and
    /// saves nothing without an `image_name`.
    pub fn open(options: &Options, owns_stdio: bool, image_name: Option<&[u8]>) -> Result<Self, Failure> {
        let mut script = options.events.as_deref().map(script::read).transpose()?;
        let display = if options.screen {
            Display::Grid(Box::new(Screen::new()))
        } else if owns_stdio && sys::is_terminal(sys::STDOUT) {
            Display::Terminal
        } else {
            Display::Stream
        };
        let has_keyboard = matches!(display, Display::Terminal) && terminal::open(script.is_none());
        if !has_keyboard {
            script.get_or_insert_default();
        }
        Ok(Self { display, script: script.map(Vec::into_iter), saver: image_name.map(Saver::new) })
    }

    /// A console that plays `events` and touches nothing outside itself.
    pub fn scripted(events: Vec<Event>) -> Self {
        Self { display: Display::Stream, script: Some(events.into_iter()), saver: None }
    }

    /// Returns the byte for the caller to write to standard output, if there is one.
    #[inline]
    pub fn emit(&mut self, word: u32) -> Option<u8> {
        let character = if matches!(word, 10 | 32..=126) { word as u8 } else { b' ' };
        match &mut self.display {
            Display::Stream => return Some(character),
            Display::Grid(screen) => screen.put(character),
            Display::Terminal => terminal::with(|terminal| terminal.put(character)),
        }
        None
    }

    pub fn set_colours(&mut self, word: u32) {
        if let Display::Terminal = self.display {
            terminal::with(|terminal| terminal.set_colours(Colours::new(word)));
        }
    }

    pub fn move_cursor(&mut self, position: u32) {
        match &mut self.display {
            Display::Stream => {}
            Display::Grid(screen) => screen.move_to(position),
            Display::Terminal => terminal::with(|terminal| terminal.move_to(position)),
        }
    }

    /// Returns None when input has ended, which ends the program.
    pub fn wait_event(&mut self, microseconds: u32) -> Option<Event> {
        match &mut self.script {
            Some(script) => script.next(),
            None => terminal::with(|terminal| terminal.wait_event(microseconds)),
        }
    }

    pub fn save(&mut self, memory: &[u8], address: u32, length: u32) -> Result<(), Failure> {
        let rest = &memory[(address & ADDRESS_MASK) as usize..MEMORY_SIZE as usize];
        self.saver.as_mut().map_or(Ok(()), |saver| saver.save(&rest[..rest.len().min(length as usize)]))
    }

    /// Must be called however the run ends. Returns the last bytes for standard output.
    pub fn close(&mut self) -> Vec<u8> {
        match core::mem::replace(&mut self.display, Display::Stream) {
            Display::Stream => {}
            Display::Grid(screen) => return screen.text(),
            Display::Terminal => terminal::close(),
        }
        Vec::new()
    }
}
