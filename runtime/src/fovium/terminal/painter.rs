//! Turns text and changes of the grid into escape sequences.

use core::fmt::{self, Write};

use super::modes;
use crate::fovium::screen::{COLUMNS, Cell, Colours, Grid, ROWS};

const ALT_HINT: &str = "Alt is held: Enter or Escape lets it go";
/// Differs from every cell that a program can draw.
const UNPAINTED: Cell = Cell { character: 0, colours: Colours::INITIAL };

pub fn fits((columns, rows): (usize, usize)) -> bool {
    columns >= COLUMNS && rows >= ROWS
}

pub struct Painter {
    shown: Grid,
    shows_hint: bool,
    /// Absent for the terminal's own colours.
    pen: Option<Colours>,
    buffer: [u8; 8192],
    length: usize,
}

impl Painter {
    pub fn new() -> Self {
        Self {
            shown: [[UNPAINTED; COLUMNS]; ROWS],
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

    /// Empties the window, and says so if the grid no longer fits in it.
    pub fn clear(&mut self, window: (usize, usize)) {
        (self.shown, self.shows_hint, self.pen) = ([[UNPAINTED; COLUMNS]; ROWS], false, None);
        self.print(format_args!("\x1b[m\x1b[H\x1b[2J"));
        if !fits(window) {
            let (columns, rows) = window;
            self.print(format_args!(
                "The window is too small: {columns}x{rows}.\r\nEnlarge it to {COLUMNS}x{ROWS}."
            ));
            self.flush();
        }
    }

    /// Sends the cells that differ from those on show.
    pub fn paint(&mut self, grid: &Grid, hint: bool) {
        for (row, cells) in grid.iter().enumerate() {
            let differs = |&column: &usize| cells[column] != self.shown[row][column];
            let (Some(first), Some(last)) = ((0..COLUMNS).find(differs), (0..COLUMNS).rfind(differs)) else {
                continue;
            };
            self.print(format_args!("\x1b[{};{}H", row + 1, first + 1));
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
        modes::send(&self.buffer[..core::mem::take(&mut self.length)]);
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
