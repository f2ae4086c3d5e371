//! The table of Source's primitive functions: ids, names and argument counts.

/// The most arguments of a primitive that takes any number.
const ANY: u32 = u32::MAX;

macro_rules! primitives {
    ($($id:literal $variant:ident $name:literal $least:literal..=$most:expr,)*) => {
        /// A primitive function. Its discriminant is its id in bytecode.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u8)]
        pub enum Primitive {
            $(#[doc = concat!("`", $name, "`")] $variant = $id,)*
        }

        impl Primitive {
            /// Every primitive, in order of id.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The name that Source programs call it by.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// The least and the most arguments that it takes.
            #[inline]
            fn bounds(self) -> (u32, u32) {
                match self {
                    $(Self::$variant => ($least, $most),)*
                }
            }
        }
    };
}

primitives! {
    0 Accumulate "accumulate" 3..=3,
    1 Append "append" 2..=2,
    2 ArrayLength "array_length" 1..=1,
    3 BuildList "build_list" 2..=2,
    4 BuildStream "build_stream" 2..=2,
    5 Display "display" 1..=2,
    6 DrawData "draw_data" 1..=ANY,
    7 EnumList "enum_list" 2..=2,
    8 EnumStream "enum_stream" 2..=2,
    9 Equal "equal" 2..=2,
    10 Error "error" 1..=2,
    11 EvalStream "eval_stream" 2..=2,
    12 Filter "filter" 2..=2,
    13 ForEach "for_each" 2..=2,
    14 Head "head" 1..=1,
    15 IntegersFrom "integers_from" 1..=1,
    16 IsArray "is_array" 1..=1,
    17 IsBoolean "is_boolean" 1..=1,
    18 IsFunction "is_function" 1..=1,
    19 IsList "is_list" 1..=1,
    20 IsNull "is_null" 1..=1,
    21 IsNumber "is_number" 1..=1,
    22 IsPair "is_pair" 1..=1,
    23 IsStream "is_stream" 1..=1,
    24 IsString "is_string" 1..=1,
    25 IsUndefined "is_undefined" 1..=1,
    26 Length "length" 1..=1,
    27 List "list" 0..=ANY,
    28 ListRef "list_ref" 2..=2,
    29 ListToStream "list_to_stream" 1..=1,
    30 ListToString "list_to_string" 1..=1,
    31 Map "map" 2..=2,
    32 MathAbs "math_abs" 1..=1,
    33 MathAcos "math_acos" 1..=1,
    34 MathAcosh "math_acosh" 1..=1,
    35 MathAsin "math_asin" 1..=1,
    36 MathAsinh "math_asinh" 1..=1,
    37 MathAtan "math_atan" 1..=1,
    38 MathAtan2 "math_atan2" 2..=2,
    39 MathAtanh "math_atanh" 1..=1,
    40 MathCbrt "math_cbrt" 1..=1,
    41 MathCeil "math_ceil" 1..=1,
    42 MathClz32 "math_clz32" 1..=1,
    43 MathCos "math_cos" 1..=1,
    44 MathCosh "math_cosh" 1..=1,
    45 MathExp "math_exp" 1..=1,
    46 MathExpm1 "math_expm1" 1..=1,
    47 MathFloor "math_floor" 1..=1,
    48 MathFround "math_fround" 1..=1,
    49 MathHypot "math_hypot" 0..=ANY,
    50 MathImul "math_imul" 2..=2,
    51 MathLog "math_log" 1..=1,
    52 MathLog1p "math_log1p" 1..=1,
    53 MathLog2 "math_log2" 1..=1,
    54 MathLog10 "math_log10" 1..=1,
    55 MathMax "math_max" 0..=ANY,
    56 MathMin "math_min" 0..=ANY,
    57 MathPow "math_pow" 2..=2,
    58 MathRandom "math_random" 0..=ANY,
    59 MathRound "math_round" 1..=1,
    60 MathSign "math_sign" 1..=1,
    61 MathSin "math_sin" 1..=1,
    62 MathSinh "math_sinh" 1..=1,
    63 MathSqrt "math_sqrt" 1..=1,
    64 MathTan "math_tan" 1..=1,
    65 MathTanh "math_tanh" 1..=1,
    66 MathTrunc "math_trunc" 1..=1,
    67 Member "member" 2..=2,
    68 Pair "pair" 2..=2,
    69 ParseInt "parse_int" 2..=2,
    70 Remove "remove" 2..=2,
    71 RemoveAll "remove_all" 2..=2,
    72 Reverse "reverse" 1..=1,
    73 GetTime "get_time" 0..=0,
    74 SetHead "set_head" 2..=2,
    75 SetTail "set_tail" 2..=2,
    76 Stream "stream" 0..=ANY,
    77 StreamAppend "stream_append" 2..=2,
    78 StreamFilter "stream_filter" 2..=2,
    79 StreamForEach "stream_for_each" 2..=2,
    80 StreamLength "stream_length" 1..=1,
    81 StreamMap "stream_map" 2..=2,
    82 StreamMember "stream_member" 2..=2,
    83 StreamRef "stream_ref" 2..=2,
    84 StreamRemove "stream_remove" 2..=2,
    85 StreamRemoveAll "stream_remove_all" 2..=2,
    86 StreamReverse "stream_reverse" 1..=1,
    87 StreamTail "stream_tail" 1..=1,
    88 StreamToList "stream_to_list" 1..=1,
    89 Tail "tail" 1..=1,
    90 Stringify "stringify" 1..=3,
    91 Prompt "prompt" 1..=1,
    92 DisplayList "display_list" 1..=2,
    93 CharAt "char_at" 2..=2,
    94 Arity "arity" 1..=1,
    95 RawDisplay "raw_display" 1..=2,
    96 Parse "parse" 1..=1,
    97 Tokenize "tokenize" 1..=1,
    98 MathF16Round "math_f16round" 1..=1,
    99 HostCall "%host_call" 1..=1,
    100 HostNext "%host_next" 0..=0,
}

impl Primitive {
    /// The primitives that bytecode can name. The next four exist only in programs compiled from
    /// Source. Those with `%` are used only by the compiler's own code for host functions.
    pub const STANDARD: &[Self] = Self::ALL.split_at(Self::RawDisplay as usize).0;

    /// The primitive that bytecode means by `id`.
    pub fn from_id(id: u32) -> Option<Self> {
        Self::STANDARD.get(id as usize).copied()
    }

    /// Whether a call may pass this many arguments.
    #[inline]
    pub fn accepts(self, arguments: u32) -> bool {
        (self.least_arguments()..=self.bounds().1).contains(&arguments)
    }

    /// The fewest arguments that a call may pass.
    #[inline]
    pub fn least_arguments(self) -> u32 {
        self.bounds().0
    }

    /// The most arguments that a call may pass, if there is a most.
    pub fn most_arguments(self) -> Option<u32> {
        Some(self.bounds().1).filter(|&most| most != ANY)
    }

    /// What Source's `arity` says of it.
    pub fn arity(self) -> u32 {
        match self {
            Self::MathHypot => 2,
            _ => self.least_arguments(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_index_the_table() {
        for id in 0..95 {
            assert_eq!(Primitive::from_id(id).map(|found| found as u32), Some(id));
        }
        assert_eq!(Primitive::from_id(95), None);
    }
}
