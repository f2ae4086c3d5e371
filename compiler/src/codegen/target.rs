//! The machine that code is generated for.

use std::str::FromStr;

use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use target_lexicon::{Architecture, BinaryFormat, Endianness, OperatingSystem, PointerWidth, Triple};

#[derive(Clone, Debug)]
pub struct Target {
    triple: Triple,
    /// Whether to use every feature of the host's processor, instead of the architecture's baseline
    /// (x86-64-v2 on x86-64). Ignored for other architectures.
    pub native_cpu: bool,
}

impl Default for Target {
    fn default() -> Self {
        Self { triple: Triple::host(), native_cpu: false }
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = |triple: &Triple| {
            matches!(
                triple.architecture,
                Architecture::X86_64 | Architecture::Aarch64(_) | Architecture::Riscv64(_)
            ) && triple.operating_system == OperatingSystem::Linux
                && triple.binary_format == BinaryFormat::Elf
                && triple.endianness() == Ok(Endianness::Little)
                && triple.pointer_width() == Ok(PointerWidth::U64)
        };
        let triple = text.parse().ok().filter(known).ok_or(
            "the targets are x86_64-unknown-linux-gnu and aarch64-unknown-linux-gnu, each also with musl for gnu, and riscv64gc-unknown-linux-gnu",
        )?;
        Ok(Self { triple, native_cpu: false })
    }
}

impl Target {
    pub fn triple(&self) -> &Triple {
        &self.triple
    }

    /// Whether the host's processor can run code for this target.
    pub fn is_host(&self) -> bool {
        self.triple.architecture == Triple::host().architecture
    }

    /// Whether the architecture's baseline includes 128-bit vectors.
    pub fn has_vectors(&self) -> bool {
        matches!(self.triple.architecture, Architecture::X86_64 | Architecture::Aarch64(_))
    }

    pub(super) fn isa(&self, verify: bool) -> OwnedTargetIsa {
        let mut shared = settings::builder();
        for (name, value) in [
            // Our passes have already done this work, and Cranelift's would move instructions again.
            ("opt_level", "none"),
            ("enable_verifier", if verify { "true" } else { "false" }),
            // Every symbol is near, so code is position-independent without a global offset table.
            ("is_pic", "false"),
            // Tail calls, backtraces, profiles and the collector all need frame pointers.
            ("preserve_frame_pointers", "true"),
            // A large frame must not step over the guard page.
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
            ("enable_multi_ret_implicit_sret", "true"),
        ] {
            shared.set(name, value).expect("Cranelift has this setting");
        }
        let mut isa = isa::lookup(self.triple.clone()).expect("the architecture is compiled in");
        for feature in self.features() {
            isa.enable(feature).expect("Cranelift has this feature");
        }
        isa.finish(settings::Flags::new(shared)).expect("the settings agree")
    }

    fn features(&self) -> Vec<&'static str> {
        let mut features = match self.triple.architecture {
            Architecture::X86_64 => vec!["has_sse3", "has_ssse3", "has_sse41", "has_sse42", "has_popcnt"],
            _ => Vec::new(),
        };
        if self.native_cpu && self.is_host() {
            features.extend(host_features());
        }
        features
    }
}

#[cfg(target_arch = "x86_64")]
fn host_features() -> impl Iterator<Item = &'static str> {
    [
        ("has_avx", is_x86_feature_detected!("avx")),
        ("has_avx2", is_x86_feature_detected!("avx2")),
        ("has_bmi1", is_x86_feature_detected!("bmi1")),
        ("has_bmi2", is_x86_feature_detected!("bmi2")),
        ("has_lzcnt", is_x86_feature_detected!("lzcnt")),
    ]
    .into_iter()
    .filter_map(|(feature, present)| present.then_some(feature))
}

/// On the other architectures, no optional feature affects the instructions that we use.
#[cfg(not(target_arch = "x86_64"))]
fn host_features() -> impl Iterator<Item = &'static str> {
    std::iter::empty()
}
