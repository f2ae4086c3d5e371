//! How Rust types cross into compiled code. The compiler derives the signature of each runtime
//! function that it calls from these, so the two cannot disagree.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    I32,
    I64,
    F32,
    F64,
    /// A word that the collector may inspect and rewrite.
    Ref,
}

/// A type that is passed in one register. None is narrower than 32 bits, because C ABIs disagree on
/// whether the caller or the callee extends such a value.
pub trait RegisterType {
    const CLASS: Class;
}

macro_rules! register_types {
    ($($rust:ty => $class:ident),*) => {
        $(impl RegisterType for $rust {
            const CLASS: Class = Class::$class;
        })*
    };
}

register_types!(i32 => I32, u32 => I32, i64 => I64, u64 => I64, usize => I64, f32 => F32, f64 => F64);

impl<T> RegisterType for *const T {
    const CLASS: Class = Class::I64;
}

impl<T> RegisterType for *mut T {
    const CLASS: Class = Class::I64;
}

/// The type of a function that compiled code can call.
pub trait Callable {
    const PARAMS: &'static [Class];
    const RESULT: Option<Class>;
}

macro_rules! callable {
    ($($param:ident)*) => {
        callable!(@impl $($param)*; R; R; Some(R::CLASS));
        callable!(@impl $($param)*; ; (); None);
        callable!(@impl $($param)*; ; !; None);
    };
    (@impl $($param:ident)*; $($generic:ident)?; $result:ty; $class:expr) => {
        impl<$($param: RegisterType,)* $($generic: RegisterType)?> Callable
            for unsafe extern "C" fn($($param),*) -> $result
        {
            const PARAMS: &'static [Class] = &[$($param::CLASS),*];
            const RESULT: Option<Class> = $class;
        }
    };
}

callable!();
callable!(A);
callable!(A B);
callable!(A B C);
callable!(A B C D);
callable!(A B C D E);
callable!(A B C D E F);

/// The prefix of the only runtime functions that call libm. An executable that refers to none of them is
/// not linked to libm, which makes it smaller and quicker to start.
pub const LIBM_USERS: &str = "unstack_svml_";
