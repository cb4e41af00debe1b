// Package nexthop keeps the kernel's nexthop objects and routes for the protection groups. It
// needs Linux 5.13, CAP_NET_ADMIN and lo up; labels need the module mpls_iptunnel.
//
// # In the kernel
//
// A group is a resilient nexthop group with one bucket. Its members are the active hop, the spares,
// and last a nexthop on lo, each heavier than all later ones together. When a link loses carrier
// the kernel turns to the next by itself, and lo keeps the group and its routes in being. A group
// with no hop that the kernel will take has a blackhole as its one member.
//
// All objects and routes have protocol 173. The members have ids from 2,000,000,000 to
// 2,999,999,999, in a block of 32 that follows from the group's id; an id in use is passed over.
// A group's own routes are in the main table at metric 7, ahead of FRR's 20 and BIRD's 32. Another
// route with a lower metric wins, as one from a plain "ip route add" for IPv4 does. One with
// metric 7 stays, and is reported.
//
// # Speed
//
// A move is one message, for which the kernel waits one RCU grace period. When the active hop
// has failed and the spares stay as they were, it deletes that member, and takes the same time with
// any number of routes. Any other change replaces the group. While net.ipv4.nexthop_compat_mode
// is 1, the default, the kernel then walks the IPv4 table and announces each of the group's routes,
// and the next move waits for that. While it is 0, many groups that move together have their active
// members rewritten, with no wait, and are put in order afterwards. So set it to 0 for hundreds of
// groups or a large table; lspoam never changes it. BenchmarkSet measures both.
//
// # Limits
//
// An IPv6 route cannot use a group that has an IPv4 gateway. The kernel refuses whichever comes
// second, and that is reported. If it is the gateway, the group's other hops are used.
// docs/protection.md has the others.
package nexthop
