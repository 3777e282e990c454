//! The kernel's version, for faults and guarantees that no call can ask about.

/// A major and a minor version of Linux.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(pub u32, pub u32);

impl Version {
    /// The running kernel's version. A kernel that won't tell counts as the oldest.
    pub fn running() -> Self {
        // SAFETY: the structure is valid when zeroed, and the call leaves a string in each field.
        let release = unsafe {
            let mut system: libc::utsname = std::mem::zeroed();
            libc::uname(&mut system);
            system.release.map(|byte| byte as u8)
        };
        let mut numbers = release.split(|byte| !byte.is_ascii_digit());
        let mut next = || str::from_utf8(numbers.next()?).ok()?.parse().ok();
        next().zip(next()).map_or(Self(0, 0), |(major, minor)| Self(major, minor))
    }
}
