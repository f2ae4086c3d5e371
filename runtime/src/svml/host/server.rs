//! The process that runs host functions for the reference interpreter.
//!
//! The interpreter sends a function's id and the array of its arguments. The server then sends
//! [`request`]s until the function has returned. When the channel closes, it runs its hooks and ends.

use alloc::string::ToString;
use alloc::vec::Vec;
use core::ffi::{CStr, c_int};
use core::fmt;

use super::call::{CALL, Engine};
use super::item::{self, Item};
use super::{HostFunction, hooks};
use crate::fault::FaultKind;
use crate::global::Global;
use crate::{exit, sys};

/// The environment variable that holds the channel's file descriptor.
pub const CHANNEL_VARIABLE: &CStr = c"UNSTACK_HOST_CHANNEL";

/// The first item of a message from the server.
pub mod request {
    /// Followed by an array and an index. The answer is that element.
    pub const ELEMENT: usize = 0;
    /// Followed by a string. The answer is its text.
    pub const TEXT: usize = 1;
    /// Followed by the kind's number and the detail.
    pub const FAULT: usize = 2;
    /// Followed by the result. The server's first message is one without a result, which says that it
    /// has started.
    pub const RETURN: usize = 3;
}

static CHANNEL: Global<c_int> = Global::new(-1);

/// Sends a request and waits for the answer. C's output is flushed first, so that the interpreter sees
/// it in order.
fn ask(request: usize, operands: &[Item]) -> Vec<Item> {
    sys::flush_c_streams();
    let answer = item::send(CHANNEL.get(), &[&[Item::count(request)], operands].concat());
    answer.and_then(|()| item::receive(CHANNEL.get())).unwrap_or_else(|_| exit::unstack_exit(0))
}

struct Interpreter;

impl Engine for Interpreter {
    fn element(&self, key: u64, index: u32) -> Item {
        ask(request::ELEMENT, &[Item::Array { key, length: 0 }, Item::count(index as usize)]).remove(0)
    }

    fn text(&self, key: u64) -> Item {
        ask(request::TEXT, &[Item::String(key)]).remove(0)
    }

    fn fault(&self, kind: FaultKind, detail: fmt::Arguments<'_>) -> ! {
        ask(request::FAULT, &[Item::count(kind as usize), Item::Text(detail.to_string().into_bytes())]);
        unreachable!("the interpreter closes the channel")
    }
}

/// # Safety
/// `functions` has a host function for each id that the interpreter sends.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn unstack_svml_host_serve(functions: *const HostFunction) -> ! {
    let channel = sys::environment(CHANNEL_VARIABLE).and_then(|number| number.to_str().ok()?.parse().ok());
    CHANNEL.set(channel.unwrap_or(-1));
    // SAFETY: neither call touches memory. A function that never returns must not outlive the
    // interpreter, and a process that C starts must not keep the channel open.
    unsafe {
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGTERM as libc::c_ulong);
        libc::fcntl(CHANNEL.get(), libc::F_SETFD, libc::FD_CLOEXEC);
    }
    let mut result = Vec::new();
    loop {
        let mut message = ask(request::RETURN, &result);
        let (arguments, id) = (message.remove(1), message[0].to_count().expect("a call starts with an id"));
        let (count, handles) = CALL.with(|call| {
            let handles = call.begin(&Interpreter, arguments);
            (handles.len(), handles.as_ptr())
        });
        hooks::enter_c();
        // SAFETY: the caller promises the function, and the handles stay until the call ends.
        let returned = unsafe { (*functions.add(id))(count, handles) };
        hooks::leave_c();
        result = CALL.with(|call| call.end(returned));
    }
}
