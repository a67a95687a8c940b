//! Memory that is shared with the kernel, or with another process.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd};
use std::ptr::NonNull;

/// A part of a descriptor's memory, mapped to be read and written.
#[derive(Debug)]
pub(crate) struct Mapping {
    start: NonNull<u8>,
    length: usize,
}

// SAFETY: a mapping belongs to the process, and to no thread.
unsafe impl Send for Mapping {}
// SAFETY: a shared reference gives only a raw pointer.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub fn new(descriptor: &impl AsRawFd, offset: u64, length: usize) -> io::Result<Self> {
        // SAFETY: the kernel chooses an address that nothing else uses.
        let start = unsafe {
            libc::mmap(
                std::ptr::null_mut(),
                length,
                libc::PROT_READ | libc::PROT_WRITE,
                libc::MAP_SHARED | libc::MAP_POPULATE,
                descriptor.as_raw_fd(),
                offset as libc::off_t,
            )
        };
        match NonNull::new(start.cast()) {
            Some(mapped) if start != libc::MAP_FAILED => Ok(Self {
                start: mapped,
                length,
            }),
            _ => Err(io::Error::last_os_error()),
        }
    }

    /// Returns a pointer to `count` values at `offset`. It panics if they lie outside the mapping,
    /// or are not aligned.
    #[inline]
    pub fn at<T>(&self, offset: usize, count: usize) -> *mut T {
        assert!(offset + count * size_of::<T>() <= self.length);
        let pointer = self.start.as_ptr().wrapping_add(offset).cast::<T>();
        assert!(pointer.is_aligned());
        pointer
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the range that was mapped, and its users do not outlive `self`.
        unsafe { libc::munmap(self.start.as_ptr().cast(), self.length) };
    }
}

/// Makes a file of `length` zeros that lies in memory only.
pub(crate) fn memory_file(length: usize) -> io::Result<File> {
    // SAFETY: the name is a C string.
    let descriptor = unsafe { libc::memfd_create(c"cdni-frames".as_ptr(), libc::MFD_CLOEXEC) };
    if descriptor < 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the descriptor is new, and nothing else owns it.
    let file = unsafe { File::from_raw_fd(descriptor) };
    file.set_len(length as u64)?;
    Ok(file)
}
