//! Which destinations the BPF program takes on an interface.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};

use crate::sys::bpf::{Map, MapKind};
use crate::sys::device::LocalAddress;

/// The keys are an IPv6 or IPv4-mapped address and a port, in network order. The values are the
/// interface's hardware address.
pub(super) type AddressMap = Map<18, 6>;

/// The address of a UDP socket whose datagrams are to skip the kernel.
#[derive(Debug, Clone, Copy)]
pub struct Listener {
    address: SocketAddr,
    is_dual_stack: bool,
}

impl Listener {
    /// With `is_dual_stack`, `[::]` takes IPv4 as well.
    pub fn new(address: SocketAddr, is_dual_stack: bool) -> Self {
        Self {
            address,
            is_dual_stack,
        }
    }
}

pub(super) fn new_map() -> io::Result<AddressMap> {
    Map::new(MapKind::Hash, MAX_ADDRESSES as u32)
}

/// Returns the destinations of `listeners` that may be answered on `interface`.
///
/// A wildcard stands for the addresses of that interface, and for those of the loopback interface,
/// where anycast addresses are kept. It must not take what the host forwards. An address of another
/// interface is left to the kernel, because a card that strips a VLAN tag hides that from XDP, and
/// the reply would leave without it.
pub(super) fn destinations(
    listeners: &[Listener],
    interface: &str,
    local: &[LocalAddress],
) -> BTreeSet<SocketAddr> {
    let is_here = |local: &&LocalAddress| local.interface == interface || local.is_on_loopback;
    let mut destinations = BTreeSet::new();
    for &Listener {
        address,
        is_dual_stack,
    } in listeners
    {
        let ip = address.ip().to_canonical();
        let at = |ip| SocketAddr::new(ip, address.port());
        if ip.is_unspecified() {
            let fits =
                |other: &IpAddr| other.is_ipv4() == ip.is_ipv4() || (ip.is_ipv6() && is_dual_stack);
            let own = local.iter().filter(is_here).map(|local| local.address);
            destinations.extend(own.filter(fits).map(at));
            continue;
        }
        // An address of no interface is ours by a `local` route.
        let mut holders = local.iter().filter(|local| local.address == ip).peekable();
        if holders.peek().is_none() || holders.any(|holder| is_here(&holder)) {
            destinations.insert(at(ip));
        }
    }
    destinations.retain(|destination| !destination.ip().is_loopback());
    destinations
}

/// Makes `map` hold exactly `destinations`, or as many of them as it can.
pub(super) fn write(
    map: &AddressMap,
    destinations: &BTreeSet<SocketAddr>,
    hardware_address: &[u8; 6],
) -> io::Result<()> {
    let keys: BTreeSet<_> = destinations.iter().take(MAX_ADDRESSES).map(key).collect();
    for old in map.keys(MAX_ADDRESSES) {
        if !keys.contains(&old) {
            // A predecessor may have removed it meanwhile.
            let _ = map.remove(&old);
        }
    }
    for key in &keys {
        map.insert(key, hardware_address)?;
    }
    Ok(())
}

fn key(destination: &SocketAddr) -> [u8; 18] {
    let address = match destination.ip() {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    };
    let mut key = [0; 18];
    key[..16].copy_from_slice(&address.octets());
    key[16..].copy_from_slice(&destination.port().to_be_bytes());
    key
}

/// The sockets answer for any further ones.
const MAX_ADDRESSES: usize = 1024;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_addresses_of_the_interface_and_of_loopback_are_taken() {
        let local = [
            ("lo", "127.0.0.1"),
            ("lo", "::1"),
            ("lo", "192.0.2.53"),
            ("eth0", "192.0.2.1"),
            ("eth0", "2001:db8::1"),
            ("eth0.7", "198.51.100.1"),
        ];
        let local = local.map(|(interface, address)| LocalAddress {
            address: address.parse().unwrap(),
            interface: interface.into(),
            is_on_loopback: interface == "lo",
        });
        for (address, is_dual_stack, want) in [
            ("0.0.0.0:53", true, "192.0.2.1:53 192.0.2.53:53"),
            ("[::]:53", false, "[2001:db8::1]:53"),
            (
                "[::]:53",
                true,
                "192.0.2.1:53 192.0.2.53:53 [2001:db8::1]:53",
            ),
            ("192.0.2.53:54", false, "192.0.2.53:54"),
            ("203.0.113.9:53", false, "203.0.113.9:53"),
            ("198.51.100.1:53", false, ""),
            ("127.0.0.7:53", false, ""),
        ] {
            let listener = Listener::new(address.parse().unwrap(), is_dual_stack);
            let found = destinations(&[listener], "eth0", &local);
            let found: Vec<_> = found.iter().map(ToString::to_string).collect();
            assert_eq!(found.join(" "), want, "{address}");
        }
    }
}
