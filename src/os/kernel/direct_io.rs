//! Whether direct I/O survives a copy of the process.
//!
//! A direct read fills the very pages that the buffer had when the read began. Copying the process
//! write-protects them, so the program's next write to such a page moves it to a new one, and the
//! data arrives in the old. The kernel spares only the pages that the I/O has *pinned*. Block devices
//! and the file systems on them pin since Linux 6.5, and FUSE since 6.9. NFS, Ceph, 9P and bcachefs
//! don't as of 6.12.

use super::version::Version;
use super::{mounts, proc_file};

const BLOCK_DEVICES_PIN: Version = Version(6, 5);
const FUSE_PINS: Version = Version(6, 9);

/// These file systems leave direct I/O to the block layer, or have none.
const PLAIN_FILE_SYSTEMS: &str = "btrfs erofs exfat ext2 ext3 ext4 f2fs iso9660 msdos ntfs3 overlay \
    squashfs udf vfat xfs autofs binfmt_misc bpf cgroup cgroup2 configfs debugfs devpts devtmpfs \
    efivarfs fusectl hugetlbfs mqueue nfsd nsfs proc pstore ramfs resctrl rootfs rpc_pipefs \
    securityfs selinuxfs sysfs tmpfs tracefs";

/// Whether direct I/O is known to pin its pages, on every file system that the process can see.
pub fn is_pinned() -> bool {
    let kernel = Version::running();
    let list = || proc_file::read(format_args!("{}", mounts::PATH));
    kernel >= BLOCK_DEVICES_PIN && list().is_some_and(|list| all_pin(&list, kernel))
}

fn all_pin(list: &[u8], kernel: Version) -> bool {
    let pins = |name: &[u8]| match name {
        b"fuse" | b"fuseblk" | b"virtiofs" => kernel >= FUSE_PINS,
        _ if name.starts_with(b"fuse.") => kernel >= FUSE_PINS,
        _ => PLAIN_FILE_SYSTEMS.split(' ').any(|plain| plain.as_bytes() == name),
    };
    !list.is_empty() && mounts::parse(list).all(|it| it.is_some_and(|it| pins(it.file_system)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pins(file_system: &str, kernel: Version) -> bool {
        let list = format!(
            "22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n\
             31 22 0:9 / /data rw - {file_system} source rw\n"
        );
        all_pin(list.as_bytes(), kernel)
    }

    #[test]
    fn one_network_or_unknown_file_system_is_enough_for_doubt() {
        let verdicts = ["xfs", "nfs4", "ceph", "newfs"].map(|it| pins(it, Version(6, 12)));
        assert_eq!(verdicts, [true, false, false, false]);
    }

    #[test]
    fn fuse_pins_only_on_later_kernels() {
        assert_eq!([8, 9].map(|minor| pins("fuse.sshfs", Version(6, minor))), [false, true]);
    }

    #[test]
    fn a_list_that_makes_no_sense_proves_nothing() {
        assert!(!all_pin(b"", Version(6, 12)) && !all_pin(b"nonsense\n", Version(6, 12)));
    }
}
