//! Turns text and changes of the grid into escape sequences.

use core::fmt::{self, Write};

use super::modes;
use crate::fovium::screen::{COLUMNS, Cell, Colours, Grid, ROWS, Screen};

const ALT_HINT: &str = "Alt is held: Enter or Escape lets it go";

/// Where a view of `size` cells starts so that it holds `cursor`. It stays at `start` if it can, and
/// otherwise centres on the cursor, so that it seldom moves.
fn view_start(start: usize, size: usize, whole: usize, cursor: usize) -> usize {
    let cursor = cursor.min(whole - 1);
    let start = if (start..start + size).contains(&cursor) { start } else { cursor.saturating_sub(size / 2) };
    start.min(whole.saturating_sub(size))
}

pub struct Painter {
    shown: Grid,
    /// The column and row of the grid at the window's top left.
    corner: (usize, usize),
    shows_hint: bool,
    /// Absent for the terminal's own colours.
    pen: Option<Colours>,
    buffer: [u8; 8192],
    length: usize,
}

impl Painter {
    pub fn new() -> Self {
        Self {
            shown: [[Cell::NONE; COLUMNS]; ROWS],
            corner: (0, 0),
            shows_hint: false,
            pen: None,
            buffer: [0; 8192],
            length: 0,
        }
    }

    /// Adds a character to the scrollback, where white on black means the terminal's own colours.
    pub fn stream(&mut self, character: u8, colours: Colours) {
        self.choose_pen(Some(colours).filter(|_| colours != Colours::INITIAL && character != b'\n'));
        self.put(character);
        if character == b'\n' {
            self.flush();
        }
    }

    pub fn clear(&mut self) {
        (self.shown, self.shows_hint, self.pen) = ([[Cell::NONE; COLUMNS]; ROWS], false, None);
        self.print(format_args!("\x1b[m\x1b[H\x1b[2J"));
    }

    /// Sends the cells that differ from those on show. A small window shows those around the cursor.
    pub fn paint(&mut self, screen: &Screen, (width, height): (usize, usize), hint: bool) {
        let (grid, cursor) = (&screen.grid, screen.cursor());
        let (left, top) = (
            view_start(self.corner.0, width, COLUMNS, cursor.0),
            view_start(self.corner.1, height, ROWS, cursor.1),
        );
        if core::mem::replace(&mut self.corner, (left, top)) != (left, top) {
            self.shown = [[Cell::NONE; COLUMNS]; ROWS];
        }
        for (row, cells) in grid.iter().enumerate().skip(top).take(height) {
            let mut changed =
                (left..COLUMNS).take(width).filter(|&column| cells[column] != self.shown[row][column]);
            let Some(first) = changed.next() else { continue };
            let last = changed.next_back().unwrap_or(first);
            self.print(format_args!("\x1b[{};{}H", row - top + 1, first - left + 1));
            for cell in &cells[first..=last] {
                self.choose_pen(Some(cell.colours));
                self.put(cell.character);
            }
        }
        self.shown = *grid;
        if core::mem::replace(&mut self.shows_hint, hint) != hint {
            self.choose_pen(None);
            self.print(format_args!("\x1b[{};1H\x1b[K{}", ROWS + 1, if hint { ALT_HINT } else { "" }));
        }
        self.flush();
    }

    pub fn flush(&mut self) {
        modes::draw(&self.buffer[..core::mem::take(&mut self.length)]);
    }

    fn choose_pen(&mut self, pen: Option<Colours>) {
        match pen {
            _ if pen == self.pen => {}
            Some(colours) => {
                self.print(format_args!("\x1b[3{};4{}m", colours.foreground(), colours.background()))
            }
            None => self.print(format_args!("\x1b[m")),
        }
        self.pen = pen;
    }

    fn print(&mut self, text: fmt::Arguments<'_>) {
        // `write_str` cannot fail.
        let _ = self.write_fmt(text);
    }

    fn put(&mut self, byte: u8) {
        if self.length == self.buffer.len() {
            self.flush();
        }
        self.buffer[self.length] = byte;
        self.length += 1;
    }
}

impl Write for Painter {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.bytes().for_each(|byte| self.put(byte));
        Ok(())
    }
}
