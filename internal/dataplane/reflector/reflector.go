// Package reflector decides which S-BFD requests a node answers. It remembers nothing
// of any initiator, and a request allocates nothing. It belongs to the loop's goroutine.
package reflector

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/dataplane/bucket"
	"github.com/lspoam/lspoam/internal/model/accept"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
)

// A Status is a target as it is now.
type Status struct {
	path.Target
	Answered uint64

	// The key before a change is still answered for a while, so that initiators can follow.
	oldKey   *bfd.Key
	oldUntil bfd.Instant
}

// burst is how much of its rate a bucket saves up.
const burst = 100 * time.Millisecond

// A Reflector holds a node's targets.
type Reflector struct {
	// Disabled answers as if every target were out of service.
	Disabled bool

	policy           *accept.Reflector
	own              []netip.Addr
	keys             map[bfd.KeyID]*bfd.Key
	targets          map[bfd.Discriminator]*Status
	inPolicy         map[bfd.Discriminator]bool
	rate, sourceRate bucket.Rate
	all              bucket.Bucket
	sources          bucket.Table
	buffer           []byte
	hold             holdState
}

// New returns a reflector for the policy's targets, at a node with those addresses.
// salt must be random.
func New(p *accept.Reflector, own []netip.Addr, salt uint64) *Reflector {
	r := &Reflector{own: own, targets: make(map[bfd.Discriminator]*Status), sources: bucket.Table{Salt: salt}}
	r.SetPolicy(0, p)
	return r
}

// SetPolicy sets the targets of p. Those of an earlier policy stay until they are removed.
func (r *Reflector) SetPolicy(now bfd.Instant, p *accept.Reflector) {
	r.policy, r.rate, r.sourceRate = p, bucket.PerSecond(p.Rate, burst), bucket.PerSecond(p.SourceRate, burst)
	r.inPolicy = make(map[bfd.Discriminator]bool, len(p.Targets))
	for _, t := range p.Targets {
		r.inPolicy[t.Discriminator] = true
		r.Set(now, t)
	}
}

// Set adds a target, or changes how its discriminator is answered while in service.
func (r *Reflector) Set(now bfd.Instant, t path.Target) {
	s := r.targets[t.Discriminator]
	if s == nil {
		r.targets[t.Discriminator] = &Status{Target: t}
		return
	}
	if s.Key != t.Key && s.Key != nil {
		s.oldKey, s.oldUntil = s.Key, now.Add(oldKeyLife)
	}
	s.RequiredMinRx, s.Key = t.RequiredMinRx, t.Key
}

// Remove removes a target, unless it is the policy's own.
func (r *Reflector) Remove(d bfd.Discriminator) {
	if !r.inPolicy[d] {
		delete(r.targets, d)
	}
}

// Has reports whether d is a target.
func (r *Reflector) Has(d bfd.Discriminator) bool { return r.targets[d] != nil }

// SetService takes a target out of service or puts it back, and reports whether that
// is a change. It must be one that the reflector Has.
func (r *Reflector) SetService(d bfd.Discriminator, inService bool) bool {
	was := r.targets[d].OutOfService
	r.targets[d].OutOfService = !inService
	return was == inService
}

// Statuses returns every target, in no order.
func (r *Reflector) Statuses() []Status {
	all := make([]Status, 0, len(r.targets))
	for _, s := range r.targets {
		all = append(all, *s)
		all[len(all)-1].OutOfService = s.OutOfService || r.Disabled
	}
	return all
}

// A Request is an S-BFD packet with the D bit.
type Request struct {
	// Source is not valid without IP.
	Source netip.AddrPort
	// Pseudowire is the label or the session ID of the one that it came on, or zero.
	Pseudowire uint32
	Packet     *bfd.Packet
	Raw        []byte
}

// Answer returns the packet to send back, which is valid until the next call.
func (r *Reflector) Answer(now bfd.Instant, request *Request) ([]byte, drop.Reason) {
	target := r.targets[request.Packet.Your]
	switch {
	case target == nil:
		return nil, drop.ReflectDiscriminator
	case request.Source.IsValid() && !r.allows(request):
		return nil, drop.ReflectSource
	case !r.bucketOf(request).Take(now, r.sourceRate) || !r.all.Take(now, r.rate):
		return nil, drop.ReflectRate
	}
	answer := target.Reflector
	answer.OutOfService = answer.OutOfService || r.Disabled
	answer.RequiredMinRx = max(answer.RequiredMinRx, r.hold.minRx(now, request.Packet.DetectMult))
	var verdict bfd.Discard
	r.buffer, verdict = answer.Reflect(r.buffer, request.Packet, request.Raw)
	if verdict != bfd.Accepted && now < target.oldUntil {
		answer.Key = target.oldKey
		r.buffer, verdict = answer.Reflect(r.buffer, request.Packet, request.Raw)
		if verdict == bfd.Accepted {
			r.noteOldKeyUsed(now, target)
		}
	}
	if verdict == bfd.Accepted {
		target.Answered++
		r.hold.noteAnswer(now, request.Packet, &answer)
	}
	return r.buffer, drop.Discarded(verdict)
}

// allows is RFC 7881 sections 6 and 7. On a pseudowire, an empty list of
// prefixes allows every address: configuring the pseudowire is the permission.
func (r *Reflector) allows(request *Request) bool {
	source, routed := request.Source.Addr(), request.Pseudowire == 0
	switch request.Source.Port() {
	case bfd.PortSeamless:
		return false
	case 0, bfd.PortSingleHop, lspping.Port:
		// An answer must not pass for another protocol's. Port 4784 is allowed, since FRR sends from it.
		// The answer's source port, 7784, tells it from multihop BFD (RFC 5881 section 4).
		if routed {
			return false
		}
	}
	martian := source.IsMulticast() || source.IsUnspecified() || source.Is4In6() || source == netip.AddrFrom4([4]byte{255, 255, 255, 255}) ||
		source.IsLoopback() && !slices.ContainsFunc(r.own, netip.Addr.IsLoopback)
	if martian || !routed && len(r.policy.From) == 0 {
		return !martian
	}
	return slices.ContainsFunc(r.policy.From, func(from netip.Prefix) bool { return from.Contains(source) })
}

// bucketOf takes a pseudowire as one source, whatever addresses are used on it.
func (r *Reflector) bucketOf(request *Request) *bucket.Bucket {
	if request.Pseudowire != 0 {
		return r.sources.Of(uint64(request.Pseudowire))
	}
	return r.sources.OfAddress(request.Source.Addr())
}
