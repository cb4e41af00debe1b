package sim

import (
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

var (
	endAddresses    = [2]netip.Addr{netip.MustParseAddr(addrA), netip.MustParseAddr(addrB)}
	branchAddresses = [2]netip.Addr{netip.MustParseAddr(host(12)), netip.MustParseAddr(host(13))}
)

// The truth is what really works. An end is 0 for A, and 1 for B.
type truth struct {
	ends      [2]*simNode // nil while it has no process
	cutFrom   [2]bool
	cutBranch [2]bool
	withdrawn bool // by LDP, whether A has heard of it or not
}

// An outages is one seeded life of a path that is cut and mended, between nodes that come and go.
type outages struct {
	*world
	*layout
	truth
	operator *operator
	variant  int // of the layout's setups
}

func newOutages(w *world, seed uint64) scenario {
	o := &outages{world: w, layout: layouts[seed%uint64(len(layouts))]}
	o.operator = newOperator(w, o.traits, &o.truth)
	delivered := deliver(nil)
	w.carry = func(p *packet) []time.Duration {
		to := p.Peer.Addr()
		if o.cutFrom[0] && p.from.Addr() == endAddresses[0] || o.cutFrom[1] && to == endAddresses[0] ||
			o.cutBranch[0] && to == branchAddresses[0] || o.cutBranch[1] && to == branchAddresses[1] {
			return nil
		}
		return delivered
	}
	return o
}

func (o *outages) String() string { return "outages with " + o.name }

func (o *outages) oneIn(n int) bool { return o.random.IntN(n) == 0 }

func (o *outages) play() {
	if o.has(branched) {
		o.transit(host(11), ldpFEC, 100, fork...)
		o.transit(host(12), ldpFEC, 200, way{mpls.ImplicitNull, addrB})
		o.transit(host(13), ldpFEC, 300, way{mpls.ImplicitNull, addrB})
	}
	if o.oneIn(4) {
		o.cut()
	}
	o.launch(1)
	o.launch(0)
	for range 7 {
		o.pause()
		o.act()
	}
	o.pause()

	o.tell("the faults stop")
	o.cutFrom, o.cutBranch, o.withdrawn = [2]bool{}, [2]bool{}, false
	o.operator.networkChanged()
	o.ldpSpeaks()
	for end, n := range o.ends {
		if n == nil {
			o.launch(end)
		}
	}
	o.runUntil(time.Hour, o.operator.seesAllWell) // the operator's own bound ends it long before
	o.wait(3 * time.Second)
}

// pause lasts from less than a flush to longer than every timer of the layout.
func (o *outages) pause() {
	longest := [...]time.Duration{2 * flushAfter, 4 * time.Second, 4 * time.Second, 12 * time.Second, 20 * time.Second, 45 * time.Second}
	o.wait(o.upTo(longest[o.random.IntN(len(longest))]))
}

func (o *outages) wait(d time.Duration) {
	o.run(d)
	o.operator.look()
}

func (o *outages) act() {
	end := o.random.IntN(2)
	if o.ends[1-end] == nil {
		end = 1 - end
	}
	n := o.ends[end]
	switch draw := o.random.IntN(10); {
	case n == nil && draw >= 3:
		o.launch(end)
	case o.has(learned) && o.oneIn(3):
		o.withdrawn = !o.withdrawn
		o.tell("LDP has a label: %v", !o.withdrawn)
		o.operator.networkChanged()
		o.ldpSpeaks()
	case draw < 4 || n == nil:
		o.cut()
	case draw < 5:
		o.replace()
	case draw < 7:
		o.tell("%v crashes", n.address)
		o.operator.crashes(end)
		n.kill()
		o.ended(end)
	case draw < 9:
		o.tell("%v stops", n.address)
		o.operator.stops(end)
		n.stop()
		o.ended(end)
	default:
		o.tell("%v hands over", n.address)
		o.operator.handsOver(end)
		n.leave()
		o.ends[end] = nil
		o.wait(o.upTo(shortRestart))
		o.launch(end)
	}
}

// ended starts the next process soon, or leaves that to a later act.
func (o *outages) ended(end int) {
	if o.ends[end] = nil; !o.oneIn(3) {
		o.wait(o.upTo(2 * time.Second))
		o.launch(end)
	}
}

func (o *outages) cut() {
	o.cutFrom = [...][2]bool{{true, false}, {true, false}, {false, true}, {true, true}, {}, {}}[o.random.IntN(6)]
	if o.has(branched) {
		if o.cutBranch = [...][2]bool{{true, false}, {false, true}, {}}[o.random.IntN(3)]; o.oneIn(2) {
			o.cutFrom = [2]bool{}
		}
	}
	o.tell("cut from A and from B: %v; branches: %v", o.cutFrom, o.cutBranch)
	o.operator.networkChanged()
}

func (o *outages) launch(end int) {
	o.tell("%v starts", endAddresses[end])
	o.operator.starts(end)
	n := o.start(endAddresses[end].String(), o.setups[o.variant][end])
	if o.ends[end] = n; end == 0 && o.has(learned) {
		o.after(o.upTo([...]time.Duration{time.Second, time.Second, 14 * time.Second}[o.random.IntN(3)]), func() {
			if o.ends[0] == n {
				o.ldpSpeaks()
			}
		})
	}
}

// replace gives both ends their other setup. One that has no process finds it at its start.
func (o *outages) replace() {
	o.tell("a reload replaces the session")
	o.variant = 1 - o.variant
	o.operator.replaces()
	for end, n := range o.ends {
		if n == nil {
			continue
		}
		if r, err := n.tryReload(o.setups[o.variant][end]); err != nil || len(r.Refused) > 0 {
			violated("refused: %v %v", err, r.Refused)
		}
	}
	o.ldpSpeaks()
}

// ldpSpeaks tells A what LDP has now.
func (o *outages) ldpSpeaks() {
	a := o.ends[0]
	if a == nil || !o.has(learned) {
		return
	}
	wanted := make(map[string]*path.Path)
	if fec := netip.PrefixFrom(endAddresses[1], 32); !o.withdrawn {
		name := "ldp-to-" + fec.String()
		wanted[name] = &path.Path{
			Name: name, FEC: lspping.FECStack{lspping.LDP{Prefix: fec}}, Monitor: a.Config().LDP.Monitor,
			Out: &path.Out{Link: "core", NextHop: netip.AddrPortFrom(endAddresses[1], 0), Labels: []mpls.Label{100}},
		}
	}
	o.tell("LDP speaks")
	o.operator.ldpSpeaks()
	if u := a.Agent.SetLearnedPaths(config.LDPSource, wanted); len(u.Refused) > 0 {
		violated("refused: %v", u.Refused)
	}
}
