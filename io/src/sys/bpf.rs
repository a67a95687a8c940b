//! The `bpf` system call: maps, programs and links. The structures are those of `linux/bpf.h`.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

/// A map whose keys have `K` bytes, and whose values have `V`.
#[derive(Debug)]
pub(crate) struct Map<const K: usize, const V: usize>(OwnedFd);

#[derive(Clone, Copy)]
pub(crate) enum MapKind {
    Hash = 1,
    XdpSockets = 17,
}

/// One instruction of a program.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Instruction {
    pub code: u8,
    /// The destination and the source, in four bits each.
    pub registers: u8,
    pub offset: i16,
    pub immediate: i32,
}

impl<const K: usize, const V: usize> Map<K, V> {
    pub fn new(kind: MapKind, entries: u32) -> io::Result<Self> {
        let mut attributes = [kind as u32, K as u32, V as u32, entries];
        // SAFETY: the attributes hold no pointer, and the command returns a new descriptor.
        unsafe { create(MAP_CREATE, &mut attributes) }.map(Self)
    }

    /// Takes a map that another process has made, and checks the sizes of its keys and values.
    pub fn adopt(map: OwnedFd) -> io::Result<Self> {
        #[repr(C)]
        struct Attributes {
            map: i32,
            length: u32,
            info: u64,
        }
        // The kind, the ID, and the sizes of a key and of a value.
        let mut info = [0u32; 4];
        let mut attributes = Attributes {
            map: map.as_raw_fd(),
            length: size_of_val(&info) as u32,
            info: info.as_mut_ptr() as u64,
        };
        // SAFETY: the kernel writes at most `length` bytes to `info`, which outlives the call.
        unsafe { call(OBJ_GET_INFO_BY_FD, &mut attributes) }?;
        if info[2..] != [K as u32, V as u32] {
            return Err(io::Error::other("a BPF map has another layout"));
        }
        Ok(Self(map))
    }

    pub fn insert(&self, key: &[u8; K], value: &[u8; V]) -> io::Result<()> {
        // SAFETY: the kernel only reads the key and the value, which have the map's sizes.
        unsafe { self.on_entry(MAP_UPDATE_ELEM, key.as_ptr(), value.as_ptr().cast_mut()) }
    }

    pub fn remove(&self, key: &[u8; K]) -> io::Result<()> {
        // SAFETY: the kernel reads the key, which has the map's size, and takes no value.
        unsafe { self.on_entry(MAP_DELETE_ELEM, key.as_ptr(), std::ptr::null_mut()) }
    }

    /// Returns up to `most` of the keys.
    pub fn keys(&self, most: usize) -> Vec<[u8; K]> {
        let mut keys: Vec<[u8; K]> = Vec::new();
        while keys.len() < most {
            let last = keys.last().map_or(std::ptr::null(), |key| key.as_ptr());
            let mut next = [0; K];
            // SAFETY: the kernel reads one key, unless that is null, and writes one to `next`.
            if unsafe { self.on_entry(MAP_GET_NEXT_KEY, last, next.as_mut_ptr()) }.is_err() {
                break;
            }
            keys.push(next);
        }
        keys
    }

    /// # Safety
    ///
    /// `key` and `value` must be valid for what `command` does with them.
    unsafe fn on_entry(&self, command: u32, key: *const u8, value: *mut u8) -> io::Result<()> {
        #[repr(C)]
        struct Attributes {
            map: i32,
            padding: u32,
            key: u64,
            value: u64,
        }
        let mut attributes = Attributes {
            map: self.0.as_raw_fd(),
            padding: 0,
            key: key as u64,
            value: value as u64,
        };
        // SAFETY: the caller vouches for both pointers.
        unsafe { call(command, &mut attributes) }.map(drop)
    }
}

impl<const K: usize, const V: usize> AsFd for Map<K, V> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Has the kernel verify and load an XDP program. `ip link` shows it by its `name`.
pub(crate) fn load_xdp_program(name: [u8; 16], program: &[Instruction]) -> io::Result<OwnedFd> {
    #[repr(C)]
    struct Attributes {
        kind: u32,
        count: u32,
        instructions: u64,
        licence: u64,
        /// No log, no kernel version and no flags.
        unused: [u32; 6],
        name: [u8; 16],
    }
    let mut attributes = Attributes {
        kind: PROG_TYPE_XDP,
        count: program.len() as u32,
        instructions: program.as_ptr() as u64,
        licence: c"MIT OR Apache-2.0".as_ptr() as u64,
        unused: [0; 6],
        name,
    };
    // SAFETY: the kernel reads `count` instructions and a C string, and returns a new descriptor.
    unsafe { create(PROG_LOAD, &mut attributes) }
}

/// Attaches an XDP program to an interface, until the last descriptor of the link is closed.
pub(crate) fn link_xdp_program(program: &OwnedFd, interface: u32) -> io::Result<OwnedFd> {
    let mut attributes = [program.as_raw_fd() as u32, interface, ATTACH_XDP];
    // SAFETY: the attributes hold no pointer, and the command returns a new descriptor.
    unsafe { create(LINK_CREATE, &mut attributes) }
}

/// # Safety
///
/// As for [`call`], and `command` must be one that returns a new descriptor.
unsafe fn create<T>(command: u32, attributes: &mut T) -> io::Result<OwnedFd> {
    // SAFETY: the caller vouches for the attributes, and that nothing else owns the result.
    unsafe { Ok(OwnedFd::from_raw_fd(call(command, attributes)?)) }
}

/// # Safety
///
/// `attributes` must be the start of `command`'s structure, and its pointers must be valid.
unsafe fn call<T>(command: u32, attributes: &mut T) -> io::Result<i32> {
    // SAFETY: the caller vouches for the attributes, whose size the kernel is told.
    let result = unsafe {
        libc::syscall(
            libc::SYS_bpf,
            command,
            std::ptr::from_mut(attributes),
            size_of::<T>(),
        )
    };
    if result < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(result as i32)
}

const MAP_CREATE: u32 = 0;
const MAP_UPDATE_ELEM: u32 = 2;
const MAP_DELETE_ELEM: u32 = 3;
const MAP_GET_NEXT_KEY: u32 = 4;
const PROG_LOAD: u32 = 5;
const OBJ_GET_INFO_BY_FD: u32 = 15;
const LINK_CREATE: u32 = 28;
const PROG_TYPE_XDP: u32 = 6;
const ATTACH_XDP: u32 = 37;
