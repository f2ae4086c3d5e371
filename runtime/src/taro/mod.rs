//! How Taro's values print, and how compiled code lays them out when their type is not known.

use alloc::format;
use alloc::string::String;
use core::fmt::Write;

use crate::output::{self, StandardOutput};

/// The upper half of a cell. The lower half is the value, or for a string its index.
pub const INT: u32 = 1;
pub const FLOAT: u32 = 2;
pub const STRING: u32 = 3;

pub fn float_text(number: f32) -> String {
    let text = format!("{number}");
    if number.is_finite() && !text.contains('.') { text + ".0" } else { text }
}

/// Prints the final stack.
///
/// # Safety
/// There are `depth` cells. `texts` holds the printed forms of the strings, which start and end at
/// the offsets in `bounds`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_taro_print(
    cells: *const u64,
    depth: usize,
    bounds: *const u32,
    texts: *const u8,
) {
    for index in 0..depth {
        output::put_bytes(if index == 0 { b"" } else { b" " });
        // SAFETY: the caller promises all of this.
        unsafe {
            let cell = *cells.add(index);
            match (cell >> 32) as u32 {
                // A failure to write ends the program by itself.
                INT => _ = write!(StandardOutput, "{}", cell as i32),
                FLOAT => output::put_bytes(float_text(f32::from_bits(cell as u32)).as_bytes()),
                _ => {
                    let [start, end] = [0, 1].map(|end| *bounds.add(cell as u32 as usize + end) as usize);
                    output::put_bytes(core::slice::from_raw_parts(texts.add(start), end - start));
                }
            }
        }
    }
    output::put_byte(b'\n');
}
