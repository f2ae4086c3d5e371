//! How much memory the process may use, from which the default limits follow.

use alloc::ffi::CString;
use alloc::vec::Vec;

use crate::sys;

/// The least of the machine's memory and what the process's control groups allow, in bytes.
pub fn resident() -> usize {
    // SAFETY: `sysconf` takes any number.
    let physical =
        usize::try_from(unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) * libc::sysconf(libc::_SC_PAGESIZE) });
    let read = |path: Vec<u8>| sys::read_start(&CString::new(path).ok()?);
    physical.unwrap_or(1 << 30).min(of_control_groups(read).unwrap_or(usize::MAX))
}

/// The lesser of `ulimit -v` and `ulimit -d`, in bytes. Both count what is mapped, touched or not.
pub fn mapped() -> usize {
    let in_force = |resource| {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
        // SAFETY: the pointer is to a live `rlimit`.
        unsafe { libc::getrlimit(resource, &mut limit) };
        limit.rlim_cur as usize
    };
    in_force(libc::RLIMIT_AS).min(in_force(libc::RLIMIT_DATA))
}

/// The lowest limit of the process's control groups and their ancestors. The walk includes the root,
/// because a container often has its own group mounted there.
fn of_control_groups(read: impl Fn(Vec<u8>) -> Option<Vec<u8>>) -> Option<usize> {
    let groups = read(b"/proc/self/cgroup".into())?;
    let mut least = None;
    for line in groups.split(|&byte| byte == b'\n') {
        let mut fields = line.splitn(3, |&byte| byte == b':').skip(1);
        let (mount, file): (&[u8], &[u8]) = match fields.next() {
            Some(b"") => (b"/sys/fs/cgroup", b"/memory.max"),
            Some(b"memory") => (b"/sys/fs/cgroup/memory", b"/memory.limit_in_bytes"),
            _ => continue,
        };
        let group = fields.next().filter(|&group| group != b"/").unwrap_or_default();
        for end in (0..=group.len()).filter(|&end| group.get(end).is_none_or(|&byte| byte == b'/')) {
            let text = read([mount, &group[..end], file].concat()).unwrap_or_default();
            let limit = core::str::from_utf8(text.trim_ascii()).ok().and_then(|text| text.parse().ok());
            least = least.into_iter().chain(limit).min();
        }
    }
    least
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(files: &[(&str, &str)]) -> Option<usize> {
        of_control_groups(|path| Some(files.iter().find(|file| file.0.as_bytes() == path)?.1.into()))
    }

    #[test]
    fn the_tightest_ancestor_decides() {
        let files = [
            ("/proc/self/cgroup", "0::/user/job/step\n"),
            ("/sys/fs/cgroup/user/memory.max", "9000\n"),
            ("/sys/fs/cgroup/user/job/memory.max", "4096\n"),
            ("/sys/fs/cgroup/user/job/step/memory.max", "max\n"),
        ];
        assert_eq!(limit(&files), Some(4096));
    }

    #[test]
    fn a_container_may_see_its_group_as_the_root() {
        let files = [
            ("/proc/self/cgroup", "5:cpu:/other\n4:memory:/docker/1f\n0::/\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "8192\n"),
        ];
        assert_eq!(limit(&files), Some(8192));
    }

    #[test]
    fn there_may_be_no_limit() {
        assert_eq!(limit(&[]), None);
        assert_eq!(limit(&[("/proc/self/cgroup", "0::/\n"), ("/sys/fs/cgroup/memory.max", "max\n")]), None);
    }
}
