// Package drop names the reasons for which a node drops or refuses a packet,
// and counts them.
package drop

import (
	"math"
	"sync/atomic"

	"github.com/lspoam/lspoam/bfd"
)

// A Reason is why a packet went no further. Zero is none.
type Reason uint8

// Reasons. docs/commands.md explains each.
const (
	None Reason = iota
	Oversize
	LabelStack
	ACH
	UnknownChannel
	IPHeader
	UDPHeader
	UDPChecksum
	NotOAM
	ForeignLabel
	SendFailed
	// SocketOverflow is counted by the kernel.
	SocketOverflow
	L2TPSession
	L2TPCookie
	VCCVType
	VCCVTTL

	ReflectDiscriminator
	ReflectSource
	ReflectRate
	ReflectNoReturn

	NoSession
	ChangedSource
	WrongEncap
	WrongLabel
	NoMEP
	WrongMEP
	WrongInterface
	TTL

	ChannelQueueFull
	ChannelNoPath
	FaultMalformed
	FaultDisabled
	MeasureMalformed
	MeasureRate
	MeasureRefused
	MeasureUnmatched

	EchoQueueFull
	EchoRate
	EchoMalformed
	EchoNotUnderstood
	EchoTTL
	EchoOtherNode
	EchoNoReturn
	EchoUnmatched

	SourceNotAccepted
	SessionLimit
	PacketRateLimit
	AuthRequired
	Refused

	firstDiscard
)

var names = [firstDiscard]string{
	Oversize: "oversize", LabelStack: "label-stack", ACH: "ach", UnknownChannel: "unknown-channel",
	IPHeader: "ip-header", UDPHeader: "udp-header", UDPChecksum: "udp-checksum",
	NotOAM: "not-oam", ForeignLabel: "foreign-label", SendFailed: "send-failed", SocketOverflow: "socket-overflow",
	L2TPSession: "l2tp-session", L2TPCookie: "l2tp-cookie", VCCVType: "vccv-type", VCCVTTL: "vccv-ttl",

	ReflectDiscriminator: "reflect-discriminator", ReflectSource: "reflect-source", ReflectRate: "reflect-rate", ReflectNoReturn: "reflect-no-return-path",

	NoSession: "bfd-no-session", ChangedSource: "bfd-changed-source",
	WrongEncap: "bfd-wrong-encap", WrongLabel: "bfd-wrong-label", NoMEP: "bfd-no-mep-id", WrongMEP: "bfd-wrong-mep-id",
	WrongInterface: "bfd-wrong-interface", TTL: "bfd-ttl",

	ChannelQueueFull: "gach-queue-full", ChannelNoPath: "gach-no-path", FaultMalformed: "fault-malformed", FaultDisabled: "fault-disabled",
	MeasureMalformed: "measure-malformed", MeasureRate: "measure-rate", MeasureRefused: "measure-refused", MeasureUnmatched: "measure-unmatched",

	EchoQueueFull: "echo-queue-full", EchoRate: "echo-rate", EchoMalformed: "echo-malformed",
	EchoNotUnderstood: "echo-not-understood", EchoTTL: "echo-ttl-not-expired", EchoOtherNode: "echo-other-node",
	EchoNoReturn: "echo-no-return-path", EchoUnmatched: "echo-unmatched-reply",

	SourceNotAccepted: "bootstrap-source", SessionLimit: "bootstrap-session-limit",
	PacketRateLimit: "bootstrap-packet-rate", AuthRequired: "bootstrap-auth-required", Refused: "bootstrap-refused",
}

// Discarded returns the reason that stands for a rule of RFC 5880.
func Discarded(d bfd.Discard) Reason {
	if d == bfd.Accepted {
		return None
	}
	return firstDiscard + Reason(d)
}

func (r Reason) String() string {
	if r >= firstDiscard {
		return "bfd-" + bfd.Discard(r-firstDiscard).String()
	}
	return names[r]
}

// Reasons returns every reason.
func Reasons() (all []Reason) {
	for r := None + 1; r <= Discarded(bfd.DiscardDemand); r++ {
		if r != firstDiscard {
			all = append(all, r)
		}
	}
	return all
}

// Counters counts by reason. Its zero value is ready, and safe for concurrent use.
type Counters struct {
	n [math.MaxUint8 + 1]atomic.Uint64
}

// Count adds one for r, unless it is None.
func (c *Counters) Count(r Reason) {
	if r != None {
		c.n[r].Add(1)
	}
}

// Of returns the count for r.
func (c *Counters) Of(r Reason) uint64 { return c.n[r].Load() }

// Snapshot returns the counts that are not zero.
func (c *Counters) Snapshot() map[Reason]uint64 {
	counts := make(map[Reason]uint64)
	for r := range c.n {
		if n := c.n[r].Load(); n > 0 {
			counts[Reason(r)] = n
		}
	}
	return counts
}
