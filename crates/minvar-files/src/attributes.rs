//! Extended attributes. On a system or a disk that lacks them, a file has none.

pub use system::{all, get, remove, set};

#[cfg(any(target_os = "linux", target_os = "macos"))]
mod system {
    use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fremovexattr, fsetxattr};
    use std::collections::BTreeMap;
    use std::fs::File;

    /// Linux allows no more, for a value or for the list of names.
    const MAX_SIZE: usize = 1 << 16;

    pub fn all(file: &File) -> BTreeMap<Vec<u8>, Option<Vec<u8>>> {
        let mut names = vec![0_u8; MAX_SIZE];
        let length = flistxattr(file, &mut names[..]).unwrap_or(0);
        let names = names[..length].split(|byte| *byte == 0).filter(|name| !name.is_empty());
        names.map(|name| (name.to_vec(), get(file, name))).collect()
    }

    pub fn get(file: &File, name: &[u8]) -> Option<Vec<u8>> {
        let mut value = vec![0_u8; MAX_SIZE];
        let length = fgetxattr(file, name, &mut value[..]).ok()?;
        Some(value[..length].to_vec())
    }

    pub fn set(file: &File, name: &[u8], value: &[u8]) {
        _ = fsetxattr(file, name, value, XattrFlags::empty());
    }

    pub fn remove(file: &File, name: &[u8]) {
        _ = fremovexattr(file, name);
    }
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
mod system {
    use std::collections::BTreeMap;
    use std::fs::File;

    pub fn all(_: &File) -> BTreeMap<Vec<u8>, Option<Vec<u8>>> {
        BTreeMap::new()
    }

    pub fn get(_: &File, _: &[u8]) -> Option<Vec<u8>> {
        None
    }

    pub fn set(_: &File, _: &[u8], _: &[u8]) {}

    pub fn remove(_: &File, _: &[u8]) {}
}
