//! Sets of clients: footprints, the prefix maps that they compile to, and where addresses are.

pub(crate) mod area;
pub(crate) mod atlas;
pub(crate) mod coverage_zones;
pub(crate) mod footprint;
pub(crate) mod footprint_object;
pub(crate) mod latencies;
pub(crate) mod nearest;
pub(crate) mod packed_map;
pub(crate) mod prefix_map;
pub(crate) mod ranking;
