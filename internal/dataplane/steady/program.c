//go:build ignore

// The programs of the kernel engine. doc.go says how they fit together.
// Run .ci/bpf --write after a change.

#include <stdbool.h>
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/in.h>
#include <linux/pkt_cls.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

char program_license[] SEC("license") = "Apache-2.0";

#define NEXT TC_ACT_UNSPEC
// TAKEN ends a frame without counting it as a drop.
#define TAKEN TC_ACT_STOLEN

#define NEVER 0x7fffffffffffffffULL
#define MS 1000000ULL
#define CONTROL_PRIORITY 7
#define SIFTED 0x6c73706fU

#define MAX_LABELS 16 // path.MaxLabels
#define IS_BOTTOM(entry) ((entry) & 0x100)
#define ACH_NIBBLE 1
#define CHANNEL_IPV4 0x21
#define CHANNEL_IPV6 0x57
#define PORT_BFD 3784
#define PORT_BFD_MULTIHOP 4784
#define BFD_LEN 24
#define STATE_UP 3

// A late tick is a stall, which may have held up the peer's packets too.
#define MIN_STALL (2 * MS)
// A sweep stops after the block in which it has sent this many, since each waits in the kernel's
// backlog. It goes on behind them.
#define SENDS_PER_PASS 64
// More ticks than this in a millisecond mean that the tbf has gone.
#define MAX_TICKS 64

enum limits {
	SLOTS = 1 << 14,
	BLOCK = 64,
	BLOCKS = SLOTS / BLOCK, // of each channel
	FORM_WORDS = 20,
	FRAME_LEN = 176,
	PACKET_LEN = 56,
	// The tbf holds a frame for this long for each of its bytes.
	NS_PER_BYTE = 4000,
	SHORTEST_TICK_LEN = 64,
	LONGEST_TICK_LEN = 1500,
	ETHERTYPE = 0x88b5, // of a daemon's orders; IEEE 802 has it for local experiments
};

enum channel { CONTROL, CV, CHANNELS };

// How a frame finds its way, as in package link.
enum exit { FRAMED = 1, NEIGHBOUR, ROUTED };

// An op is what a frame on the veth pair asks for. A later release sends ASK and GIVE_UP to this
// one's program, so their numbers and struct order never change.
enum op { ASK = 1, GIVE_UP, TICK, BACKUP, SWEEP };

struct order {
	__u32 op;
	__be32 subject; // a local discriminator
	// The answer to ASK:
	__u64 left, sent, received;
	__u32 known, failed;
	__u8 packets[2][PACKET_LEN]; // sent and heard; each has its length in it
};

// A form is a frame that is expected, from its network header on.
struct form {
	__u32 ifindex;
	__u32 len; // zero for none
	struct {
		__u64 want, mask;
	} words[FORM_WORDS];
};

struct sender {
	__u64 shortest, spread; // the next frame is due after shortest, and a random part of spread
	__u64 sent_at;
	__u64 len;
	__u8 frame[FRAME_LEN];
};

struct slot {
	__be32 local, remote; // local is zero while the slot is free
	__u64 detect;         // zero if the peer need not send
	// heard_at is for a packet that was expected. seen_at is also for any other that says Up,
	// such as one with the next sequence number. That keeps the kernel sending, but only the
	// loop can tell whether it is valid.
	__u64 heard_at, seen_at;
	__u64 sent, received;
	__u32 silent;  // set for good once the detection time has passed
	__u32 mark;    // the index, and above it a number that the slot's next session does not have
	__u32 exit;
	__u32 ifindex, way; // the second is for ROUTED
	struct form forms[CHANNELS];
	struct sender senders[CHANNELS];
	// For NEIGHBOUR:
	__u32 family;
	__u8 neighbour[16];
	// For ASK:
	__u8 packets[2][PACKET_LEN];
	__u64 left_up_at; // of the peer's last packet that did not say Up, which began with last_word
	__u8 last_word[2];
};

// A block has the times at which 64 senders are due. Whoever replaces a time owns that sender
// meanwhile. The daemon then counts up changes, since earliest may be wrong.
struct block {
	__u64 earliest, changes, changes_seen;
	__u64 due[BLOCK];
};

// A way has the interface of the route between two addresses, if that is above zero.
struct way {
	__s32 ifindex, unused;
};

struct clock {
	// The daemon writes these.
	__u64 lease; // nothing is sent or taken after it
	__u32 main, backup; // the two ends of the veth pair, each with a tbf
	__u32 tick_len, backup_len; // the second is zero for no backup
	__u32 blocks;
	__u32 unused[9]; // every CPU reads the above, and the rest changes at each tick
	__u64 tick, tick_at, backup_at, pass_at;
	__u64 stall, stall_end;
	__u64 busy; // the time that sweeps have taken, with what the kernel did between their passes
	__u64 ms, ticks_in_ms, ticks;
	__u32 cursor; // of a sweep; zero if none is under way
	__u32 runaway;
	__u32 cpu; // of the main clock
};

#define SHARED_ARRAY(name, item, count)                \
	struct {                                       \
		__uint(type, BPF_MAP_TYPE_ARRAY);      \
		__uint(map_flags, BPF_F_MMAPABLE);     \
		__uint(max_entries, count);            \
		__type(key, __u32);                    \
		__type(value, item);                   \
	} name SEC(".maps")

SHARED_ARRAY(lspoam_clock, struct clock, 1);
SHARED_ARRAY(lspoam_slots, struct slot, SLOTS);
SHARED_ARRAY(lspoam_ways, struct way, SLOTS);
SHARED_ARRAY(lspoam_blocks, struct block, BLOCKS *CHANNELS); // block n is at 2n, and its CV at 2n + 1

// Each slot's index, by its local discriminator.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, SLOTS);
	__type(key, __be32);
	__type(value, __u32);
} lspoam_index SEC(".maps");

// lspoam_sift, for the links' socket filters to call.
struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} lspoam_sifter SEC(".maps");

// These put the types in the object, from which the Go ones are made.
const enum limits *unused_limits __attribute__((unused));
const enum channel *unused_channel __attribute__((unused));
const enum op *unused_op __attribute__((unused));
const struct order *unused_order __attribute__((unused));

// ONCE reads what another CPU may write.
#define ONCE(x) (*(volatile typeof(x) *)&(x))
// BOUNDED keeps the compiler from checking one copy of a number and using another.
#define BOUNDED(x) asm volatile("" : "+r"(x))

// within tests each limit by itself, as the verifier of Linux 6.1 needs.
static __always_inline bool within(__u64 *n, __u64 least, __u64 most)
{
	BOUNDED(*n);
	if (*n > most)
		return false;
	BOUNDED(*n);
	return *n >= least;
}

static __always_inline struct clock *the_clock(void)
{
	__u32 zero = 0;
	return bpf_map_lookup_elem(&lspoam_clock, &zero);
}

static __always_inline struct slot *slot_of(__be32 local)
{
	const __u32 *index = bpf_map_lookup_elem(&lspoam_index, &local);
	struct slot *s = index ? bpf_map_lookup_elem(&lspoam_slots, index) : NULL;
	return s && s->local == local ? s : NULL;
}

// is_silent reports whether the peer has not been seen for the detection time. As in the loop, it
// gets some more after a stall.
static __always_inline bool is_silent(struct slot *s, const struct clock *c, __u64 now)
{
	if (s->silent || !s->detect || now <= ONCE(s->seen_at) + s->detect)
		return s->silent;
	// A tick notes its stall before its time, so these are read in the other order.
	if (now > ONCE(c->tick_at) + c->tick + MIN_STALL)
		return false;
	__u64 grace = c->stall < s->detect / 2 ? c->stall : s->detect / 2;
	if (now > ONCE(c->stall_end) + grace)
		s->silent = true;
	return s->silent;
}

// Receiving

// find_bfd returns where a frame's BFD packet would start, or zero. at is its network header.
static __always_inline __u32 find_bfd(struct __sk_buff *skb, __u32 at)
{
	__be32 word = 0;
	if (skb->protocol == bpf_htons(ETH_P_MPLS_UC)) {
		for (int depth = 0; !IS_BOTTOM(bpf_ntohl(word)); depth++, at += sizeof(word))
			if (depth == MAX_LABELS || bpf_skb_load_bytes(skb, at, &word, sizeof(word)))
				return 0;
		if (bpf_skb_load_bytes(skb, at, &word, sizeof(word)))
			return 0;
		if (bpf_ntohl(word) >> 28 == ACH_NIBBLE) {
			__u16 channel = bpf_ntohl(word);
			at += sizeof(word);
			if (channel != CHANNEL_IPV4 && channel != CHANNEL_IPV6)
				return at;
		}
	} else if (skb->protocol != bpf_htons(ETH_P_IP) && skb->protocol != bpf_htons(ETH_P_IPV6)) {
		return 0;
	}
	const int ipv4_protocol = 9, ipv6_next = 6, ipv6_len = 40, udp_len = 8;
	__u8 ip[10] = {};
	if (bpf_skb_load_bytes(skb, at, ip, sizeof(ip)))
		return 0;
	if (ip[0] >> 4 == 4 && ip[ipv4_protocol] == IPPROTO_UDP)
		at += 4 * (ip[0] & 0xf);
	else if (ip[0] >> 4 == 6 && ip[ipv6_next] == IPPROTO_UDP)
		at += ipv6_len;
	else
		return 0;
	if (bpf_skb_load_bytes(skb, at, &word, sizeof(word)))
		return 0;
	__u16 port = bpf_ntohl(word);
	return port == PORT_BFD || port == PORT_BFD_MULTIHOP ? at + udp_len : 0;
}

static __always_inline bool has_form(struct __sk_buff *skb, __u32 at, const struct form *f)
{
	__u64 words[FORM_WORDS] = {}, len = ONCE(f->len);
	if (f->ifindex != skb->ifindex || !within(&len, BFD_LEN, sizeof(words)) || bpf_skb_load_bytes(skb, at, words, len))
		return false;
#pragma unroll
	for (int i = 0; i < FORM_WORDS; i++) {
		if (i * sizeof(words[0]) >= len)
			break;
		if ((words[i] ^ f->words[i].want) & f->words[i].mask)
			return false;
	}
	return true;
}

// hear notes a session's packet. It reports whether that is one that the loop need not see.
static __always_inline bool hear(struct __sk_buff *skb, __u32 network_header)
{
	struct {
		__u8 diag, state, mult, len;
		__be32 my, your;
	} bfd = {};
	const __u32 vlan_id = 0xfff;
	if (skb->pkt_type > PACKET_MULTICAST || (skb->vlan_present && skb->vlan_tci & vlan_id))
		return false;
	__u32 at = find_bfd(skb, network_header);
	if (!at || bpf_skb_load_bytes(skb, at, &bfd, sizeof(bfd)))
		return false;
	struct slot *s = slot_of(bfd.your);
	const struct clock *c = the_clock();
	if (!s || !c || bfd.my != s->remote)
		return false;
	__u64 now = bpf_ktime_get_ns();
	if (now > c->lease || is_silent(s, c, now))
		return false;
	if (bfd.state >> 6 != STATE_UP) {
		s->last_word[0] = bfd.diag;
		s->last_word[1] = bfd.state;
		s->left_up_at = now;
		return false;
	}
	s->seen_at = now;
	if (!has_form(skb, network_header, &s->forms[CONTROL]) && !has_form(skb, network_header, &s->forms[CV]))
		return false;
	s->heard_at = now;
	s->received++;
	return true;
}

// lspoam_sift ends a link's socket filter, which sees each frame before tc does. It marks what
// it has taken, to spare lspoam_hear the work.
SEC("socket")
int lspoam_sift(struct __sk_buff *skb)
{
	if (!hear(skb, 0))
		return skb->len;
	skb->cb[0] = SIFTED;
	skb->cb[1] = ~SIFTED;
	return 0;
}

// lspoam_hear is on the ingress of each interface that BFD comes by.
SEC("tc")
int lspoam_hear(struct __sk_buff *skb)
{
	return (skb->cb[0] == SIFTED && skb->cb[1] == ~SIFTED) || hear(skb, ETH_HLEN) ? TAKEN : NEXT;
}

// Sending

struct pass {
	struct __sk_buff *skb;
	struct clock *clock;
	struct block *block;
	__u64 now, earliest;
	__u32 position, sent;
};

// send_if_due makes the frame a session's, and sends a copy. The frame has MPLS as its protocol. One
// with another arrives again, at leave(), since only that gives it a new protocol.
static long send_if_due(__u32 i, struct pass *p)
{
	__u64 at = i;
	BOUNDED(at);
	__u64 *due = &p->block->due[at & (BLOCK - 1)], was = ONCE(*due);
	if (was > p->now) {
		p->earliest = was < p->earliest ? was : p->earliest;
		return 0;
	}
	__u32 index = p->position / CHANNELS * BLOCK + i;
	struct slot *s = bpf_map_lookup_elem(&lspoam_slots, &index);
	if (!s)
		return 0;
	if (!s->local || is_silent(s, p->clock, p->now)) {
		__sync_val_compare_and_swap(due, was, NEVER);
		return 0;
	}
	struct sender *tx = p->position % CHANNELS == CV ? &s->senders[CV] : &s->senders[CONTROL];
	__u64 len = ONCE(tx->len);
	__u32 mark = s->mark, ifindex = s->ifindex;
	bool direct = ((struct ethhdr *)tx->frame)->h_proto == p->skb->protocol;
	bool ready = (p->skb->len == len || !bpf_skb_change_tail(p->skb, len, 0)) && within(&len, BFD_LEN, FRAME_LEN) &&
		     !bpf_skb_store_bytes(p->skb, 0, tx->frame, len, BPF_F_INVALIDATE_HASH);
	// The frame is copied first. If the daemon has written to it meanwhile, the swap fails.
	__u64 next = p->now + tx->shortest + (bpf_get_prandom_u32() * (tx->spread >> 10) >> 22);
	if (!ready || __sync_val_compare_and_swap(due, was, next) != was) {
		p->earliest = 0;
		return 0;
	}
	p->earliest = next < p->earliest ? next : p->earliest;
	p->skb->mark = direct ? 0 : mark;
	p->skb->priority = CONTROL_PRIORITY;
	bpf_clone_redirect(p->skb, direct ? ifindex : p->skb->ifindex, direct ? 0 : BPF_F_INGRESS);
	tx->sent_at = p->now;
	s->sent++;
	p->sent++;
	return 0;
}

static long sweep_block(__u32 unused, struct pass *p)
{
	__u32 position = p->position;
	struct block *b = bpf_map_lookup_elem(&lspoam_blocks, &position);
	if (!b || position >= p->clock->blocks * CHANNELS || p->sent >= SENDS_PER_PASS)
		return 1;
	if (b->earliest <= p->now || ONCE(b->changes) != b->changes_seen) {
		__u64 changes = ONCE(b->changes);
		// This swap orders the read above before those of the times.
		__sync_lock_test_and_set(&b->changes_seen, changes);
		p->block = b;
		p->earliest = NEVER;
		bpf_loop(BLOCK, send_if_due, p, 0);
		b->earliest = p->earliest;
	}
	p->position = position + 1;
	return 0;
}

static __always_inline bool write_order(struct __sk_buff *skb, __u32 len, enum op op)
{
	struct {
		struct ethhdr ethernet;
		__u32 op;
	} __attribute__((packed)) head = {.ethernet.h_proto = bpf_htons(ETH_P_MPLS_UC), .op = op};
	skb->mark = 0;
	return (skb->len == len || !bpf_skb_change_tail(skb, len, 0)) && !bpf_skb_store_bytes(skb, 0, &head, sizeof(head), 0);
}

static __always_inline int sweep(struct __sk_buff *skb, struct clock *c, __u32 from, __u64 now)
{
	struct pass p = {.skb = skb, .clock = c, .now = now, .position = from};
	__u64 began = from ? c->pass_at : now;
	bpf_loop(BLOCKS * CHANNELS, sweep_block, &p, 0);
	c->pass_at = p.sent ? bpf_ktime_get_ns() : now;
	if (c->pass_at - began < MIN_STALL)
		c->busy += c->pass_at - began;
	c->cursor = p.position < c->blocks * CHANNELS ? p.position : 0;
	return c->cursor && write_order(skb, SHORTEST_TICK_LEN, SWEEP) ? bpf_redirect(skb->ifindex, BPF_F_INGRESS) : TAKEN;
}

// circle puts the frame back in a tbf. With twice it adds one, in case any was lost.
static __always_inline void circle(struct __sk_buff *skb, struct clock *c, enum op op, bool twice, __u64 now)
{
	c->ticks_in_ms = c->ms == now / MS ? c->ticks_in_ms + 1 : 0;
	c->ms = now / MS;
	if (c->ticks_in_ms > MAX_TICKS)
		c->runaway = true;
	if (c->runaway || !write_order(skb, op == TICK ? c->tick_len : c->backup_len, op))
		return;
	bpf_clone_redirect(skb, op == TICK ? c->main : c->backup, 0);
	if (twice)
		bpf_clone_redirect(skb, op == TICK ? c->main : c->backup, 0);
}

// tick is the main clock. It reports whether a sweep is due.
static __always_inline bool tick(struct __sk_buff *skb, struct clock *c, __u64 now)
{
	if (skb->protocol != bpf_htons(ETHERTYPE)) { // it has come through the tbf, and not from the daemon
		__u64 due = c->tick_at + c->tick;
		if (now > due + MIN_STALL) {
			c->stall = now - due;
			ONCE(c->stall_end) = now;
		}
		c->tick = skb->len * NS_PER_BYTE;
		c->cpu = bpf_get_smp_processor_id();
		ONCE(c->tick_at) = now;
	}
	circle(skb, c, TICK, c->ticks++ % 4 == 0, now);
	return !c->cursor || now >= c->pass_at + MIN_STALL;
}

// back_up is a slower clock on another CPU, which sweeps while the main one is late. It ends if the
// two meet on one CPU, and the daemon then starts it elsewhere.
static __always_inline bool back_up(struct __sk_buff *skb, struct clock *c, __u64 now)
{
	if (c->backup_len && c->cpu != bpf_get_smp_processor_id()) {
		c->backup_at = now;
		circle(skb, c, BACKUP, true, now);
	}
	return now > c->pass_at + c->tick + MIN_STALL;
}

static __always_inline int leave(struct __sk_buff *skb)
{
	__u32 index = skb->mark % SLOTS;
	struct slot *s = bpf_map_lookup_elem(&lspoam_slots, &index);
	if (!s || !s->local || s->mark != skb->mark)
		return TAKEN;
	skb->mark = 0;
	skb->priority = CONTROL_PRIORITY;
	if (s->exit == FRAMED)
		return bpf_redirect(s->ifindex, 0);
	if (s->exit == NEIGHBOUR) {
		struct bpf_redir_neigh hop = {.nh_family = s->family};
		__builtin_memcpy(hop.ipv6_nh, s->neighbour, sizeof(s->neighbour));
		return bpf_redirect_neigh(s->ifindex, &hop, sizeof(hop), 0);
	}
	const struct way *way = bpf_map_lookup_elem(&lspoam_ways, &s->way);
	__s32 ifindex = way ? ONCE(way->ifindex) : 0;
	return ifindex > 0 ? bpf_redirect_neigh(ifindex, NULL, 0, 0) : TAKEN;
}

// answer passes the frame on to the next process's packet socket.
static __always_inline int answer(struct __sk_buff *skb, struct clock *c, __be32 local, __u64 now)
{
	struct order o = {.op = ASK, .subject = local, .left = c->lease > now ? c->lease - now : 0};
	struct slot *s = slot_of(local);
	if (s && o.left) {
		o.known = true;
		o.failed = is_silent(s, c, now);
		o.sent = s->sent;
		o.received = s->received;
		__builtin_memcpy(o.packets, s->packets, sizeof(o.packets));
		if (o.failed && s->left_up_at > s->seen_at)
			__builtin_memcpy(o.packets[1], s->last_word, sizeof(s->last_word));
	}
	return bpf_skb_store_bytes(skb, ETH_HLEN, &o, sizeof(o), 0) ? TAKEN : TC_ACT_OK;
}

// lspoam_run is on the ingress of both ends of the veth pair.
SEC("tc")
int lspoam_run(struct __sk_buff *skb)
{
	if (skb->mark)
		return leave(skb);
	struct {
		__u32 op, subject;
	} o = {};
	struct clock *c = the_clock();
	bool is_order = skb->protocol == bpf_htons(ETHERTYPE) || skb->protocol == bpf_htons(ETH_P_MPLS_UC);
	if (!c || !is_order || bpf_skb_load_bytes(skb, ETH_HLEN, &o, sizeof(o)))
		return TAKEN;
	__u64 now = bpf_ktime_get_ns();
	struct slot *s;
	switch (o.op) {
	case TICK:
	case BACKUP:
		if (now > c->lease || !(o.op == TICK ? tick(skb, c, now) : back_up(skb, c, now)))
			return TAKEN;
		return sweep(skb, c, 0, now);
	case SWEEP:
		return sweep(skb, c, c->cursor, now);
	case ASK:
		return answer(skb, c, o.subject, now);
	case GIVE_UP:
		if ((s = slot_of(o.subject)))
			s->local = 0;
	}
	return TAKEN;
}
