//! Binary prefix tries with compressed paths. A small one costs a single node, so there can be one for
//! every URL. All share one array of small nodes, so that a look-up touches little memory.

use ipnet::IpNet;

/// A prefix of either family as bits from the top.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Prefix {
    ipv6: bool,
    address: [u64; 2],
    pub length: u8,
}

impl From<IpNet> for Prefix {
    fn from(prefix: IpNet) -> Self {
        let address = match prefix {
            IpNet::V4(prefix) => u128::from(prefix.addr().to_bits()) << 96,
            IpNet::V6(prefix) => prefix.addr().to_bits(),
        };
        Self {
            ipv6: prefix.addr().is_ipv6(),
            address: [(address >> 64) as u64, address as u64],
            length: prefix.prefix_len(),
        }
    }
}

impl Prefix {
    fn common_length(self, other: Self) -> u8 {
        let [high, low] = [0, 1].map(|at| self.address[at] ^ other.address[at]);
        let difference = u128::from(high) << 64 | u128::from(low);
        let equal_bits = difference.leading_zeros() as u8;
        equal_bits.min(self.length).min(other.length)
    }

    fn bit(self, at: u8) -> usize {
        (self.address[usize::from(at / 64)] >> (63 - at % 64)) as usize & 1
    }
}

/// The roots of one trie, for IPv4 and IPv6. As everywhere here, 0 is no node.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Trie([u32; 2]);

/// The nodes and values of many tries.
#[derive(Debug)]
pub(super) struct Forest<T> {
    nodes: Vec<Node>,
    values: Vec<Option<T>>,
    free: Vec<u32>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Node {
    address: [u64; 2],
    length: u8,
    has_value: bool,
    children: [u32; 2],
}

impl Node {
    fn prefix(&self) -> Prefix {
        Prefix {
            ipv6: false,
            address: self.address,
            length: self.length,
        }
    }
}

impl<T: Default> Forest<T> {
    pub fn new() -> Self {
        Self {
            nodes: vec![Node::default()],
            values: vec![None],
            free: Vec::new(),
        }
    }

    /// Returns the value of `prefix`, and makes it if need be. With `drops_nested`, all longer
    /// prefixes inside `prefix` are removed.
    pub fn value(&mut self, trie: &mut Trie, prefix: Prefix, drops_nested: bool) -> &mut T {
        let root = &mut trie.0[usize::from(prefix.ipv6)];
        let mut at = self.enclosing_node(*root, prefix);
        *root = at as u32;
        while self.nodes[at].length < prefix.length {
            let side = prefix.bit(self.nodes[at].length);
            let next = self.enclosing_node(self.nodes[at].children[side], prefix);
            self.nodes[at].children[side] = next as u32;
            at = next;
        }
        let mut nested = if drops_nested {
            std::mem::take(&mut self.nodes[at].children).to_vec()
        } else {
            Vec::new()
        };
        while let Some(node) = nested.pop() {
            if node != 0 {
                nested.extend(self.release(node));
            }
        }
        self.nodes[at].has_value = true;
        self.values[at].get_or_insert_default()
    }

    /// Finds the longest prefix around `client` for whose value `pick` returns something. It
    /// returns that, and the length of the widest prefix around `client` in which no longer prefix
    /// lies.
    #[inline]
    pub fn longest<'a, U>(
        &'a self,
        trie: &Trie,
        client: Prefix,
        pick: impl Fn(&'a T, u8) -> Option<U>,
    ) -> Option<(U, u8)> {
        let mut at = trie.0[usize::from(client.ipv6)] as usize;
        let mut found = None;
        let mut scope = 0;
        while at != 0 {
            let node = &self.nodes[at];
            let shared = node.prefix().common_length(client);
            if shared < node.length {
                scope = client.length.min(shared + 1);
                break;
            }
            if node.has_value {
                found = self.values[at]
                    .as_ref()
                    .and_then(|value| pick(value, node.length))
                    .or(found);
            }
            scope = node.length;
            if node.length == client.length {
                break;
            }
            let side = client.bit(node.length);
            scope += u8::from(node.children[1 - side] != 0);
            at = node.children[side] as usize;
        }
        found.map(|value| (value, scope))
    }

    /// Lets `vacate` change the value of `prefix`, and drops that if it returns true.
    pub fn remove(&mut self, trie: &mut Trie, prefix: Prefix, vacate: impl FnOnce(&mut T) -> bool) {
        let root = &mut trie.0[usize::from(prefix.ipv6)];
        *root = self.remove_below(*root, prefix, vacate);
    }

    /// Removes from the subtree at `link`, and returns the node that takes the place of `link`.
    fn remove_below(
        &mut self,
        link: u32,
        prefix: Prefix,
        vacate: impl FnOnce(&mut T) -> bool,
    ) -> u32 {
        let at = link as usize;
        let node = self.nodes[at];
        if link == 0 || node.prefix().common_length(prefix) < node.length {
            return link;
        }
        if node.length < prefix.length {
            let side = prefix.bit(node.length);
            self.nodes[at].children[side] = self.remove_below(node.children[side], prefix, vacate);
        } else if self.values[at].take_if(vacate).is_some() {
            self.nodes[at].has_value = false;
        }
        match self.nodes[at] {
            Node {
                has_value: false,
                children: [only, 0] | [0, only],
                ..
            } => {
                self.release(link);
                only
            }
            _ => link,
        }
    }

    /// Returns `link` if its prefix holds `prefix`, and else a new node to put in its place that
    /// does.
    fn enclosing_node(&mut self, link: u32, prefix: Prefix) -> usize {
        let old = self.nodes[link as usize].prefix();
        let mut new = Node {
            address: prefix.address,
            length: prefix.length,
            ..Node::default()
        };
        if link != 0 {
            new.length = old.common_length(prefix);
            if new.length == old.length {
                return link as usize;
            }
            new.children[old.bit(new.length)] = link;
        }
        let at = self.free.pop().map_or(self.nodes.len(), |at| at as usize);
        if at == self.nodes.len() {
            self.nodes.push(new);
            self.values.push(None);
        }
        self.nodes[at] = new;
        at
    }

    /// Frees a node, and returns its children.
    fn release(&mut self, link: u32) -> [u32; 2] {
        self.free.push(link);
        self.values[link as usize] = None;
        self.nodes[link as usize].children
    }
}
