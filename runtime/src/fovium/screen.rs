//! The grid of 100 by 35 characters.

use alloc::vec::Vec;
use core::ops::Range;

pub const COLUMNS: usize = 100;
pub const ROWS: usize = 35;
const SCROLLED_ROWS: usize = 4;

/// A foreground in bits 0 to 2 and a background in bits 4 to 6.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Colours(u8);

impl Colours {
    pub const INITIAL: Self = Self(0x07);

    pub fn new(word: u32) -> Self {
        Self(word as u8 & 0x77)
    }

    pub fn foreground(self) -> u8 {
        self.0 & 7
    }

    pub fn background(self) -> u8 {
        self.0 >> 4
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cell {
    pub character: u8,
    pub colours: Colours,
}

impl Cell {
    /// Differs from every cell that a program can draw.
    pub const NONE: Self = Self { character: 0, colours: Colours(0) };
}

pub type Grid = [[Cell; COLUMNS]; ROWS];

pub struct Screen {
    pub grid: Grid,
    pub colours: Colours,
    /// May lie below the grid.
    row: usize,
    /// [`COLUMNS`] once the row is full.
    column: usize,
}

impl Screen {
    pub fn new() -> Self {
        let mut screen =
            Self { grid: [[Cell::NONE; COLUMNS]; ROWS], colours: Colours::INITIAL, row: 0, column: 0 };
        screen.blank(0..ROWS * COLUMNS);
        screen
    }

    /// The cursor's column and row, which may lie just outside the grid.
    pub fn cursor(&self) -> (usize, usize) {
        (self.column, self.row)
    }

    /// Takes a printable character or a newline.
    pub fn put(&mut self, character: u8) {
        if character == b'\n' {
            if self.row < ROWS {
                self.blank(self.row * COLUMNS + self.column..(self.row + 1) * COLUMNS);
            }
            return self.line_feed();
        }
        if self.column == COLUMNS {
            self.line_feed();
        }
        if self.row < ROWS {
            self.grid[self.row][self.column] = self.cell(character);
        }
        self.column += 1;
    }

    pub fn move_to(&mut self, position: u32) {
        (self.row, self.column) = (position as usize / COLUMNS, position as usize % COLUMNS);
    }

    /// The rows, each without trailing spaces and with a newline.
    pub fn text(&self) -> Vec<u8> {
        let mut text = Vec::new();
        for row in &self.grid {
            let length = row.iter().rposition(|cell| cell.character != b' ').map_or(0, |last| last + 1);
            text.extend(row[..length].iter().map(|cell| cell.character));
            text.push(b'\n');
        }
        text
    }

    /// Cells are numbered row by row. Inlined, this would be unrolled into kilobytes of stores.
    #[inline(never)]
    fn blank(&mut self, cells: Range<usize>) {
        let blank = self.cell(b' ');
        self.grid.as_flattened_mut()[cells].fill(blank);
    }

    fn cell(&self, character: u8) -> Cell {
        Cell { character, colours: self.colours }
    }

    fn line_feed(&mut self) {
        self.column = 0;
        self.row += 1;
        if self.row >= ROWS {
            self.grid.copy_within(SCROLLED_ROWS.., 0);
            self.blank((ROWS - SCROLLED_ROWS) * COLUMNS..ROWS * COLUMNS);
            self.row -= SCROLLED_ROWS;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filling_the_last_cell_scrolls_only_with_the_next_character() {
        let mut screen = Screen::new();
        screen.move_to(3499);
        screen.put(b'a');
        assert_eq!(screen.grid[34][99].character, b'a');
        screen.put(b'b');
        assert_eq!((screen.grid[30][99].character, screen.grid[31][0].character), (b'a', b'b'));
    }

    #[test]
    fn a_newline_blanks_with_the_current_background() {
        let mut screen = Screen::new();
        screen.move_to(98);
        screen.colours = Colours::new(0xfc9);
        screen.put(b'\n');
        assert_eq!([97, 98, 99].map(|column| screen.grid[0][column].colours.background()), [0, 4, 4]);
    }
}
