//! The runtime library for a platform: the embedded one, or one that is built once and kept.

use std::borrow::Cow;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::PathBuf;
use std::{env, fs, io};

use super::{LinkError, Platform, recipe};
use crate::files::{self, Mode, Scratch};

/// The library for this machine's architecture. It uses only what glibc and musl have in common, so it
/// serves both.
const EMBEDDED: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/runtime/runtime.a"));
const SOURCES: &recipe::Sources = include!(concat!(env!("OUT_DIR"), "/sources.rs"));

pub fn library(platform: Platform) -> Result<Cow<'static, [u8]>, LinkError> {
    if platform.architecture == Platform::default().architecture {
        return Ok(EMBEDDED.into());
    }
    let cached = cache_path(platform);
    if let Some(library) = cached.as_ref().and_then(|path| fs::read(path).ok()) {
        return Ok(library.into());
    }
    let library = build(platform).map_err(|cause| LinkError::NoRuntime { platform, cause })?;
    if let Some(path) = cached {
        // Without the cache, the next build is only slower.
        _ = path.parent().map(fs::create_dir_all);
        _ = files::replace(&path, &library, Mode::Data);
    }
    Ok(library.into())
}

fn build(platform: Platform) -> io::Result<Vec<u8>> {
    let scratch = Scratch::new().map_err(|error| io::Error::other(error.to_string()))?;
    fs::read(recipe::build(SOURCES, &platform.to_string(), &platform.tool("strip"), scratch.path(), true)?)
}

/// The name changes with the sources, so another version of `unstack` has its own.
fn cache_path(platform: Platform) -> Option<PathBuf> {
    let named = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    let folder = named.or_else(|| Some(env::home_dir()?.join(".cache")))?;
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one((SOURCES, EMBEDDED));
    Some(folder.join(format!("unstack/runtime-{platform}-{hash:016x}.a")))
}
