//! The BPF program that picks our datagrams out of an interface's frames.
//!
//! It is assembled here, so that the build needs no BPF toolchain. RFC 9669 has the instructions.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use super::addresses::AddressMap;
use super::frame::{ETHERNET, FRAGMENT_BITS, IPV4, IPV4_WITHOUT_OPTIONS, IPV6, PROTOCOL_UDP, UDP};
use super::queue::SocketMap;
use crate::sys::bpf::{self, Instruction};

/// Loads the program for the interface with this index.
///
/// It takes a frame if that is UDP with no VLAN tag, IP option or fragment, if `addresses` has its
/// destination with its hardware address, and if `sockets` has its queue. The kernel gets the rest.
pub(super) fn load(
    interface: u32,
    addresses: &AddressMap,
    sockets: &SocketMap,
) -> io::Result<OwnedFd> {
    use Label::{Ipv6, LookUp, Pass};
    use Size::{Byte, Half, Word};
    const IP: i16 = ETHERNET as i16;
    let mut code = Assembler::default();

    code.copy(CONTEXT, ARGUMENT_1);
    // A bond runs its program on its members, whose frames a socket of the bond cannot take.
    code.load(Word, VALUE, CONTEXT, CONTEXT_INTERFACE);
    code.jump(IF_NOT_EQUAL, VALUE, interface as i32, Pass);
    code.load(Word, FRAME, CONTEXT, CONTEXT_DATA);
    code.load(Word, FRAME_END, CONTEXT, CONTEXT_DATA_END);
    code.jump_by_length(IF_AT_MOST, LONGEST_FRAME + 1, Pass);
    code.jump_by_length(IF_GREATER, ETHERNET + 20 + UDP, Pass);
    code.load(Word, HARDWARE_HEAD, FRAME, 0);
    code.load(Half, HARDWARE_TAIL, FRAME, 4);
    code.load(Half, VALUE, FRAME, 12);
    code.jump(IF_EQUAL, VALUE, IPV6.to_be().into(), Ipv6);
    code.jump(IF_NOT_EQUAL, VALUE, IPV4.to_be().into(), Pass);

    code.load(Byte, VALUE, FRAME, IP);
    code.jump(IF_NOT_EQUAL, VALUE, IPV4_WITHOUT_OPTIONS.into(), Pass);
    code.load(Half, VALUE, FRAME, IP + 6);
    code.jump(IF_ANY_BIT, VALUE, FRAGMENT_BITS.to_be().into(), Pass);
    code.load(Byte, VALUE, FRAME, IP + 9);
    code.jump(IF_NOT_EQUAL, VALUE, PROTOCOL_UDP.into(), Pass);
    // The key has the address in its IPv4-mapped form.
    for (offset, word) in [(0, 0), (4, 0), (8, 0xffff_i32.to_be())] {
        code.set(VALUE, word);
        code.store(Word, KEY + offset, VALUE);
    }
    code.load(Word, VALUE, FRAME, IP + 16);
    code.store(Word, KEY + 12, VALUE);
    code.load(Half, VALUE, FRAME, IP + 20 + 2);
    code.jump(ALWAYS, RESULT, 0, LookUp);

    code.place(Ipv6);
    code.jump_by_length(IF_GREATER, ETHERNET + 40 + UDP, Pass);
    code.load(Byte, VALUE, FRAME, IP + 6);
    code.jump(IF_NOT_EQUAL, VALUE, PROTOCOL_UDP.into(), Pass);
    for offset in [0, 4, 8, 12] {
        code.load(Word, VALUE, FRAME, IP + 24 + offset);
        code.store(Word, KEY + offset, VALUE);
    }
    code.load(Half, VALUE, FRAME, IP + 40 + 2);

    code.place(LookUp);
    code.store(Half, KEY + 16, VALUE);
    code.set_map(ARGUMENT_1, addresses);
    code.copy(ARGUMENT_2, STACK);
    code.add(ARGUMENT_2, KEY.into());
    code.call(MAP_LOOKUP_ELEM);
    code.jump(IF_EQUAL, RESULT, 0, Pass);
    code.load(Word, VALUE, RESULT, 0);
    code.jump_by_registers(IF_NOT_EQUAL, VALUE, HARDWARE_HEAD, Pass);
    code.load(Half, VALUE, RESULT, 4);
    code.jump_by_registers(IF_NOT_EQUAL, VALUE, HARDWARE_TAIL, Pass);

    code.set_map(ARGUMENT_1, sockets);
    code.load(Word, ARGUMENT_2, CONTEXT, CONTEXT_QUEUE);
    // This is the verdict if the queue has no socket.
    code.set(ARGUMENT_3, XDP_PASS);
    code.call(REDIRECT_MAP);
    code.exit();

    code.place(Pass);
    code.set(RESULT, XDP_PASS);
    code.exit();
    bpf::load_xdp_program(*b"cdni_router\0\0\0\0\0", &code.instructions)
}

#[derive(Clone, Copy, PartialEq)]
enum Label {
    Ipv6,
    LookUp,
    Pass,
}

#[derive(Clone, Copy)]
enum Size {
    Word = 0x00,
    Half = 0x08,
    Byte = 0x10,
}

/// Writes instructions. Every jump leads forward, to a label that is placed later.
#[derive(Default)]
struct Assembler {
    instructions: Vec<Instruction>,
    /// The position of each jump, and where it leads.
    jumps: Vec<(usize, Label)>,
}

impl Assembler {
    fn set(&mut self, to: u8, value: i32) {
        self.push(0xb7, to, 0, 0, value);
    }

    fn copy(&mut self, to: u8, from: u8) {
        self.push(0xbf, to, from, 0, 0);
    }

    fn add(&mut self, to: u8, value: i32) {
        self.push(0x07, to, 0, 0, value);
    }

    fn set_map(&mut self, to: u8, map: &impl AsFd) {
        self.push(0x18, to, 1, 0, map.as_fd().as_raw_fd());
        self.push(0, 0, 0, 0, 0);
    }

    fn load(&mut self, size: Size, to: u8, pointer: u8, offset: i16) {
        self.push(0x61 | size as u8, to, pointer, offset, 0);
    }

    /// Stores a register on the stack.
    fn store(&mut self, size: Size, offset: i16, from: u8) {
        self.push(0x63 | size as u8, STACK, from, offset, 0);
    }

    fn jump(&mut self, condition: u8, register: u8, value: i32, to: Label) {
        self.jumps.push((self.instructions.len(), to));
        self.push(0x05 | condition, register, 0, 0, value);
    }

    fn jump_by_registers(&mut self, condition: u8, left: u8, right: u8, to: Label) {
        self.jumps.push((self.instructions.len(), to));
        self.push(0x0d | condition, left, right, 0, 0);
    }

    /// Jumps if `condition` holds between `length` and the frame's length.
    fn jump_by_length(&mut self, condition: u8, length: usize, to: Label) {
        self.copy(VALUE, FRAME);
        self.add(VALUE, length as i32);
        self.jump_by_registers(condition, VALUE, FRAME_END, to);
    }

    fn call(&mut self, helper: i32) {
        self.push(0x85, 0, 0, 0, helper);
    }

    fn exit(&mut self) {
        self.push(0x95, 0, 0, 0, 0);
    }

    /// Has the jumps to `label` lead to the next instruction.
    fn place(&mut self, label: Label) {
        let here = self.instructions.len();
        for &(at, _) in self.jumps.iter().filter(|(_, to)| *to == label) {
            self.instructions[at].offset = (here - at - 1) as i16;
        }
    }

    fn push(&mut self, code: u8, destination: u8, source: u8, offset: i16, immediate: i32) {
        let registers = if cfg!(target_endian = "little") {
            source << 4 | destination
        } else {
            destination << 4 | source
        };
        self.instructions.push(Instruction {
            code,
            registers,
            offset,
            immediate,
        });
    }
}

/// A longer frame may not fit one of our buffers, so the kernel gets it.
const LONGEST_FRAME: usize = 1514;

// The registers. A call overwrites those up to 5.
const RESULT: u8 = 0;
const ARGUMENT_1: u8 = 1;
const ARGUMENT_2: u8 = 2;
const ARGUMENT_3: u8 = 3;
const FRAME: u8 = 2;
const FRAME_END: u8 = 3;
const VALUE: u8 = 4;
const CONTEXT: u8 = 6;
/// The first four bytes of the frame's hardware destination.
const HARDWARE_HEAD: u8 = 7;
const HARDWARE_TAIL: u8 = 8;
const STACK: u8 = 10;
/// Where on the stack the key for the map of addresses is put together.
const KEY: i16 = -24;

// The conditions of jumps.
const ALWAYS: u8 = 0x00;
const IF_EQUAL: u8 = 0x10;
const IF_GREATER: u8 = 0x20;
const IF_ANY_BIT: u8 = 0x40;
const IF_NOT_EQUAL: u8 = 0x50;
const IF_AT_MOST: u8 = 0xb0;

// The offsets in `struct xdp_md`.
const CONTEXT_DATA: i16 = 0;
const CONTEXT_DATA_END: i16 = 4;
const CONTEXT_INTERFACE: i16 = 12;
const CONTEXT_QUEUE: i16 = 16;

// The kernel's helper functions.
const MAP_LOOKUP_ELEM: i32 = 1;
const REDIRECT_MAP: i32 = 51;

const XDP_PASS: i32 = 2;
