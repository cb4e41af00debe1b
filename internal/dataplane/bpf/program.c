//go:build ignore

// The tc programs that count and block user traffic, and stamp loss and delay messages.
// Run .ci/bpf --write after a change.

#include <stdbool.h>
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

char program_license[] SEC("license") = "Apache-2.0";

// NEXT leaves the frame to the other tc programs. Both verdicts mean the same to tcx and clsact.
#define NEXT TC_ACT_UNSPEC
#define DROP TC_ACT_SHOT

#define MAX_OUT_LABELS 4 // path.MaxCountedLabels
#define MAX_IN_LABELS 8  // how far down the stack an incoming label is looked for

// RFC 3032 and RFC 5586.
#define LABEL(entry) ((entry) >> 12)
#define CLASS(entry) ((entry) >> 9 & 7)
#define IS_BOTTOM(entry) ((entry) & 0x100)
#define ENTRY_LEN 4
#define CLASSES 8
#define LABEL_IPV6_NULL 2
#define LABEL_ELI 7 // RFC 6790
#define LABEL_GAL 13
#define ACH_NIBBLE 1
#define ACH_START 0x1000 // the nibble, version 0 and the reserved byte

#define PORT_ECHO 3503
#define PORT_BFD 3784
#define PORT_BFD_MULTIHOP 4784
#define PORT_SBFD 7784
#define LOOPBACK_NET 127

// RFC 6374 section 3.
#define CHANNEL_DIRECT_LOSS 0x000a
#define CHANNEL_DELAY 0x000c
#define FLAG_RESPONSE 0x08
#define FLAG_PER_CLASS 0x04
#define DFLAG_OCTETS 0x40
#define FORMAT_PTP 3

#define NS_PER_SECOND 1000000000ULL

// A scope_kind is combined with an interface's index. Neither can be taken for a label.
enum scope_kind {
	SECTION_IN = 1 << 29,
	LINK_OUT = 1 << 30,
};

// A flow_key names one direction of a path. Arriving, scope is the incoming label, or
// SECTION_IN with the interface. Leaving, it is LINK_OUT with the interface, and labels
// holds the outgoing ones.
struct flow_key {
	__u32 scope;
	__u32 labels[MAX_OUT_LABELS];
};

struct count {
	__u64 packets, octets;
};

struct flow {
	// next_hop is the MAC address to which the path's own messages went. A label means
	// something else to another neighbour, so frames to one are not counted.
	__u64 next_hop;
	// control_word is 1 if the G-ACh may stand in its place.
	__u64 control_word;
	struct count counts[CLASSES];
};

// A message is the start of a loss or delay message.
struct message {
	__u8 flags, code;
	__be16 length;
	__u8 formats, reserved[3];
	__u8 session[3], ds;
	__u8 timestamp[8]; // the Origin Timestamp of loss, or Timestamp 1 of delay
	__u8 counter[8];   // Counter 1 of loss
};

struct ach {
	__u8 version, reserved;
	__be16 channel;
};

// A message_key is a flow's scope, and a loss message as the program found it.
struct message_key {
	__u32 scope;
	__u8 message[sizeof(struct message)];
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1 << 18);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct flow_key);
	__type(value, struct flow);
} lspoam_flows SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1 << 16);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct flow_key);
	__type(value, __u8);
} lspoam_blocked SEC(".maps");

// An out_key names what leaves with a path's labels toward one MAC address, or toward any if
// next_hop is zero.
struct out_key {
	struct flow_key flow;
	__u8 next_hop[8]; // the last two bytes are zero
};

// The value is 1 if a flow label follows the path's labels (RFC 6391).
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1 << 18);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct out_key);
	__type(value, __u8);
} lspoam_blocked_out SEC(".maps");

// This is false while lspoam_blocked_out is empty, which spares each frame the lookups.
volatile bool lspoam_blocks_out;

// The count at which each direct loss message passed, until the daemon takes it.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 1 << 13); // more than the loop can queue
	__type(key, struct message_key);
	__type(value, __u64);
} lspoam_messages SEC(".maps");

// The programs that the clsact filters call. The kernel empties this map when the daemon's
// descriptor closes, so a filter that a dead daemon left behind does nothing.
struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 2);
	__type(key, __u32);
	__type(value, __u32);
} lspoam_programs SEC(".maps");

enum direction { INGRESS, EGRESS };

// These put the enums in the object's type information, from which the Go constants are made.
const enum scope_kind *unused_scope_kind __attribute__((unused));
const enum direction *unused_direction __attribute__((unused));

// A walk is a frame, read down to some depth of its label stack.
struct walk {
	struct flow_key key; // of the labels so far
	__u32 entry;         // the last label stack entry so far
	__u64 destination;   // the MAC address of a frame that leaves
};

// read_count returns the count that a loss message's T and B flags ask for.
static __always_inline __u64 read_count(const struct flow *flow, const struct message *m)
{
	bool octets = m->formats & DFLAG_OCTETS;
	if (m->flags & FLAG_PER_CLASS) {
		const struct count *count = &flow->counts[m->ds >> 3 & (CLASSES - 1)];
		return octets ? count->octets : count->packets;
	}
	struct count sum = {};
	for (int class = 0; class < CLASSES; class++) {
		sum.packets += flow->counts[class].packets;
		sum.octets += flow->counts[class].octets;
	}
	return octets ? sum.octets : sum.packets;
}

static __always_inline void stamp(struct __sk_buff *skb, __u32 offset, __u64 value)
{
	__be64 field = bpf_cpu_to_be64(value);
	bpf_skb_store_bytes(skb, offset, &field, sizeof(field), 0);
}

static __always_inline void stamp_delay(struct __sk_buff *skb, __u32 offset, const struct message *m)
{
	__u8 format = m->flags & FLAG_RESPONSE ? m->formats & 0xf : m->formats >> 4;
	if (format != FORMAT_PTP)
		return;
	__u64 now = bpf_ktime_get_tai_ns();
	stamp(skb, offset + offsetof(struct message, timestamp), (now / NS_PER_SECOND) << 32 | now % NS_PER_SECOND);
}

// handle_message deals with a path's own G-ACh, whose header is at offset.
static __always_inline void handle_message(struct __sk_buff *skb, const struct walk *w, struct flow *flow, __u32 offset,
					   enum direction direction)
{
	struct {
		struct ach ach;
		struct message message;
	} found;
	if (bpf_skb_load_bytes(skb, offset, &found, sizeof(found)))
		return;
	offset += sizeof(found.ach);
	if (direction == EGRESS && found.ach.channel == bpf_htons(CHANNEL_DELAY))
		stamp_delay(skb, offset, &found.message);
	if (found.ach.channel != bpf_htons(CHANNEL_DIRECT_LOSS))
		return;

	// The daemon's packet socket has its copy of an arriving frame already, so the count is
	// left in a map. For a frame that leaves, the entry proves that this program ran.
	__u64 count = read_count(flow, &found.message);
	struct message_key key = {.scope = w->key.scope};
	__builtin_memcpy(key.message, &found.message, sizeof(key.message));
	bpf_map_update_elem(&lspoam_messages, &key, &count, BPF_ANY);
	if (direction == EGRESS) {
		flow->next_hop = w->destination;
		stamp(skb, offset + offsetof(struct message, counter), count);
	}
}

static __always_inline bool is_multicast(const __u64 *mac)
{
	return *(const __u8 *)mac & 1;
}

// handle_traffic deals with a path's user traffic, which starts at offset.
static __always_inline int handle_traffic(struct __sk_buff *skb, const struct walk *w, struct flow *flow, __u32 offset,
					  enum direction direction)
{
	if (direction == INGRESS && bpf_map_lookup_elem(&lspoam_blocked, &w->key))
		return DROP;
	if (direction == EGRESS && w->destination != flow->next_hop && !is_multicast(&w->destination) &&
	    !is_multicast(&flow->next_hop))
		return NEXT;
	// A frame that will be segmented counts as its segments.
	__u64 packets = skb->gso_segs ?: 1;
	struct count *count = &flow->counts[CLASS(w->entry)];
	__sync_fetch_and_add(&count->packets, packets);
	__sync_fetch_and_add(&count->octets, skb->len - offset);
	return NEXT;
}

// handle_payload deals with what follows the bottom of the stack.
static __always_inline int handle_payload(struct __sk_buff *skb, const struct walk *w, struct flow *flow, __u32 offset,
					  enum direction direction)
{
	__u8 first = 0;
	if (flow->control_word && bpf_skb_load_bytes(skb, offset, &first, sizeof(first)))
		return NEXT;
	if (first >> 4 != ACH_NIBBLE)
		return handle_traffic(skb, w, flow, offset, direction);
	handle_message(skb, w, flow, offset, direction);
	return NEXT;
}

// handle_frame walks down a frame's labels. At each depth at which they spell a path, what
// follows is either that path's own G-ACh or its user traffic. A frame that is too short passes.
static __always_inline int handle_frame(struct __sk_buff *skb, enum direction direction)
{
	if (skb->protocol != bpf_htons(ETH_P_MPLS_UC))
		return NEXT;
	struct walk w = {.key.scope = skb->ifindex | (direction == INGRESS ? SECTION_IN : LINK_OUT)};
	if (direction == EGRESS && bpf_skb_load_bytes(skb, 0, &w.destination, ETH_ALEN))
		return NEXT;

	const int max_depth = direction == INGRESS ? MAX_IN_LABELS : MAX_OUT_LABELS;
#pragma unroll
	for (int depth = 0; depth <= max_depth; depth++) {
		__u32 offset = ETH_HLEN + ENTRY_LEN * depth;
		struct flow *flow = bpf_map_lookup_elem(&lspoam_flows, &w.key);
		if (direction == INGRESS && !flow && LABEL(w.entry) > LABEL_IPV6_NULL)
			return NEXT; // the frame is in transit
		if (IS_BOTTOM(w.entry))
			return flow ? handle_payload(skb, &w, flow, offset, direction) : NEXT;

		__be32 word;
		if (bpf_skb_load_bytes(skb, offset, &word, sizeof(word)))
			return NEXT;
		__u32 next = bpf_ntohl(word);
		if (LABEL(next) == LABEL_GAL) {
			if (flow)
				handle_message(skb, &w, flow, offset + ENTRY_LEN, direction);
			return NEXT;
		}
		if (depth == 0)
			w.entry = next; // a section has no label of its own to give the class
		if (flow && handle_traffic(skb, &w, flow, offset, direction) == DROP)
			return DROP;

		w.entry = next;
		if (direction == INGRESS)
			w.key.scope = LABEL(next);
		else if (depth < MAX_OUT_LABELS)
			w.key.labels[depth] = LABEL(next);
	}
	return NEXT;
}

static __always_inline bool is_oam_port(__be16 port)
{
	return port == bpf_htons(PORT_ECHO) || port == bpf_htons(PORT_BFD) || port == bpf_htons(PORT_BFD_MULTIHOP) ||
	       port == bpf_htons(PORT_SBFD);
}

static __always_inline bool is_loopback6(const __be32 *address)
{
	if (address[0] || address[1])
		return false;
	if (address[2] == bpf_htonl(0xffff))
		return bpf_ntohl(address[3]) >> 24 == LOOPBACK_NET;
	return address[2] == 0 && address[3] == bpf_htonl(1);
}

// is_oam_in_udp reports whether the IP packet at offset is BFD or LSP Ping that is sent to a
// loopback address, or by this host. This host's replies are routed, perhaps into a blocked
// LSP. If two nodes dropped each other's, neither session could come Up again.
static __always_inline bool is_oam_in_udp(struct __sk_buff *skb, __u32 offset)
{
	union {
		struct iphdr v4;
		struct ipv6hdr v6;
	} ip;
	__u8 protocol;
	bool to_loopback;
	if (bpf_skb_load_bytes(skb, offset, &ip.v4, sizeof(ip.v4)))
		return false;
	if (ip.v4.version == 4) {
		protocol = ip.v4.protocol;
		to_loopback = bpf_ntohl(ip.v4.daddr) >> 24 == LOOPBACK_NET;
		offset += 4 * ip.v4.ihl;
	} else if (ip.v4.version == 6 && !bpf_skb_load_bytes(skb, offset, &ip.v6, sizeof(ip.v6))) {
		protocol = ip.v6.nexthdr;
		to_loopback = is_loopback6(ip.v6.daddr.in6_u.u6_addr32);
		offset += sizeof(ip.v6);
		struct ipv6_opt_hdr options; // they hold the Router Alert
		if (protocol == IPPROTO_HOPOPTS && !bpf_skb_load_bytes(skb, offset, &options, sizeof(options))) {
			protocol = options.nexthdr;
			offset += 8 + 8 * options.hdrlen;
		}
	} else {
		return false;
	}
	struct udphdr udp;
	if (protocol != IPPROTO_UDP || bpf_skb_load_bytes(skb, offset, &udp, sizeof(udp)))
		return false;
	bool from_this_host = skb->ingress_ifindex == 0;
	return (to_loopback || from_this_host) && (is_oam_port(udp.dest) || is_oam_port(udp.source));
}

// A cursor is a place in a label stack.
struct cursor {
	__u32 offset; // of what follows entry
	__u32 entry;
};

// advance reads the next entry. It returns false at the end of the stack or of the frame.
static __always_inline bool advance(struct __sk_buff *skb, struct cursor *c)
{
	__be32 word;
	if (IS_BOTTOM(c->entry) || bpf_skb_load_bytes(skb, c->offset, &word, sizeof(word)))
		return false;
	c->entry = bpf_ntohl(word);
	c->offset += ENTRY_LEN;
	return true;
}

// next_label is advance, but it passes over an entropy label and its indicator.
static __always_inline bool next_label(struct __sk_buff *skb, struct cursor *c)
{
	if (!advance(skb, c))
		return false;
	return LABEL(c->entry) != LABEL_ELI || (advance(skb, c) && advance(skb, c));
}

// is_own_oam reports whether what follows a path's last label is the path's own OAM.
static __always_inline bool is_own_oam(struct __sk_buff *skb, struct cursor *c, bool flow_label)
{
	bool more = next_label(skb, c);
	if (more && flow_label && LABEL(c->entry) != LABEL_GAL)
		more = next_label(skb, c);
	if (more)
		return LABEL(c->entry) == LABEL_GAL;
	__be16 start;
	if (bpf_skb_load_bytes(skb, c->offset, &start, sizeof(start)))
		return false;
	return start == bpf_htons(ACH_START) || is_oam_in_udp(skb, c->offset);
}

static __always_inline const __u8 *find_blocked_out(const struct out_key *key)
{
	struct out_key to_any = {.flow = key->flow};
	return bpf_map_lookup_elem(&lspoam_blocked_out, key) ?: bpf_map_lookup_elem(&lspoam_blocked_out, &to_any);
}

// is_blocked_out reports whether a frame that leaves is the user traffic of a blocked path.
static __always_inline bool is_blocked_out(struct __sk_buff *skb)
{
	if (!lspoam_blocks_out || skb->protocol != bpf_htons(ETH_P_MPLS_UC))
		return false;
	struct out_key key = {.flow.scope = skb->ifindex | LINK_OUT};
	if (bpf_skb_load_bytes(skb, 0, key.next_hop, ETH_ALEN))
		return false;
	struct cursor c = {.offset = ETH_HLEN};
	const __u8 *flow_label = find_blocked_out(&key); // a section has no label
#pragma unroll
	for (int depth = 0; depth < MAX_OUT_LABELS; depth++) {
		if (flow_label)
			continue;
		if (!next_label(skb, &c))
			return false;
		key.flow.labels[depth] = LABEL(c.entry);
		flow_label = find_blocked_out(&key);
	}
	return flow_label && !is_own_oam(skb, &c, *flow_label);
}

SEC("tc")
int lspoam_ingress(struct __sk_buff *skb)
{
	return handle_frame(skb, INGRESS);
}

SEC("tc")
int lspoam_egress(struct __sk_buff *skb)
{
	return is_blocked_out(skb) ? DROP : handle_frame(skb, EGRESS);
}

SEC("tc")
int lspoam_call_in(struct __sk_buff *skb)
{
	bpf_tail_call(skb, &lspoam_programs, INGRESS);
	return NEXT;
}

SEC("tc")
int lspoam_call_out(struct __sk_buff *skb)
{
	bpf_tail_call(skb, &lspoam_programs, EGRESS);
	return NEXT;
}
