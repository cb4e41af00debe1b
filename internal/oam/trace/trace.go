// Package trace is the sender's procedure of LSP traceroute (RFC 8029 sections 4.1, 4.6
// and 4.8). It says what to ask next, and is told the answers. It sends nothing itself.
package trace

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/lspping"
)

const (
	// maxSilent is how many hops in a row may fail to answer before a branch is given up,
	// unless the far end answers.
	maxSilent = 3
	// maxFarEndTries is how many of a branch's destinations are used to ask the far end.
	maxFarEndTries = 8
	// MaxBranches bounds the branches that are followed.
	MaxBranches = 64
	// triesPerDownstream is how many destination addresses are tried for each downstream router,
	// when a hop does not say which address goes to which. With two downstream routers, one is
	// missed once in 2^31 traces.
	triesPerDownstream, maxTries = 16, 128
)

// A Form is a kind of mapping that a request can carry.
type Form uint8

// Forms, in the order in which they are tried.
const (
	Detailed Form = iota
	Legacy
	noMapping
)

// Options says what to trace.
type Options struct {
	FECs lspping.FECStack
	// First is the node's own outgoing side.
	First lspping.Downstream
	// Destinations are the addresses that may be sent to, the preferred first. With
	// several, every branch that they lead to is followed. Without IP, there is one
	// that is not valid.
	Destinations []netip.Addr
	MaxTTL       uint8
	Form         Form
	// MayFallBack tries the later forms at a hop that does not understand one.
	MayFallBack bool
	// Entropy is nil if the requests have neither an entropy label nor a flow label.
	Entropy *Entropy
}

// A Question is a request to send.
type Question struct {
	TTL         uint8
	Destination netip.Addr
	FECs        lspping.FECStack
	// Mapping is nil for none.
	Mapping *lspping.Downstream
}

// A Hop is the result of a Question.
type Hop struct {
	TTL         uint8
	Destination netip.Addr
	Sent        time.Time
	// Err is set if it could not be sent.
	Err error

	Answered   bool
	From       netip.Addr // not valid if the reply does not say
	Result     lspping.Result
	RTT        time.Duration
	Downstream []lspping.Downstream
}

// A Branch is one of the equal-cost routes of the LSP.
type Branch struct {
	// Destinations holds those that are known to take it.
	Destinations []netip.Addr
	Hops         []Hop
	// Reached says that its last hop is the egress.
	Reached bool
	// partlyCut says that it ends in silence, although some of its other destinations get through.
	partlyCut bool
}

// A Trace follows one branch at a time.
type Trace struct {
	options  Options
	waiting  []*openBranch // the last is being followed
	branches int
}

// An openBranch is a branch that has not ended yet.
type openBranch struct {
	Branch
	fecs lspping.FECStack
	next lspping.Downstream
	form Form
	// fanOut is how many routers the next TTL may reach.
	fanOut int
	// firstRound keeps the answers for this TTL while it is repeated because some were lost.
	firstRound []Hop

	entropy *Entropy
	// older says that this hop did not understand a request of RFC 8012.
	older bool
	// relabelled says that an earlier hop has pushed an entropy label. Later hops hash that one,
	// so what they say of this node's labels does not count.
	relabelled bool
}

// New returns a trace that has asked nothing yet.
func New(o Options) *Trace {
	first := &openBranch{Branch: Branch{Destinations: o.Destinations}, fecs: o.FECs, next: o.First, form: o.Form, fanOut: 1, entropy: o.Entropy}
	if o.Entropy != nil {
		first.next = o.Entropy.addLabels(o.First, o.Destinations[0])
	}
	return &Trace{o, []*openBranch{first}, 1}
}

// Questions returns what to ask now, in any order. It is empty when the trace is over.
func (t *Trace) Questions() (all []Question) {
	if len(t.waiting) == 0 {
		return nil
	}
	w := t.waiting[len(t.waiting)-1]
	ttl := uint8(len(w.Hops) + 1)
	for _, destinations := range w.tries() {
		all = append(all, w.question(ttl, destinations))
	}
	// Routers that never answer look like a cut, and only the far end can tell them apart.
	// It is asked together with the last of the silent hops, so that a cut costs no more time.
	if w.unansweredAtEnd()%maxSilent == maxSilent-1 && ttl < t.options.MaxTTL {
		for destination := range slices.Chunk(w.Destinations[:min(len(w.Destinations), maxFarEndTries)], 1) {
			all = append(all, w.question(t.options.MaxTTL, destination))
		}
	}
	return all
}

func (w *openBranch) question(ttl uint8, destinations []netip.Addr) Question {
	q := Question{TTL: ttl, Destination: destinations[0], FECs: w.fecs}
	if w.form != noMapping {
		q.Mapping = &lspping.Downstream{Legacy: w.form == Legacy, MTU: w.next.MTU, Interface: w.next.Interface, Labels: w.next.Labels}
		if q.Destination.IsValid() {
			q.Mapping.Multipath = lspping.MaskOf(destinations)
		}
	}
	if w.entropy != nil {
		previous := w.Destinations[0]
		if len(w.Hops) > 0 {
			previous = w.Hops[len(w.Hops)-1].Destination
		}
		w.entropy.describe(&q, destinations, previous, w.usesRFC8012())
	}
	return q
}

func (w *openBranch) usesRFC8012() bool { return w.entropy != nil && w.form == Detailed && !w.older }

// tries returns the destinations that each question stands for.
func (w *openBranch) tries() [][]netip.Addr {
	if w.fanOut == 1 {
		return [][]netip.Addr{w.Destinations}
	}
	return slices.Collect(slices.Chunk(w.Destinations[:min(len(w.Destinations), w.fanOut*triesPerDownstream, maxTries)], 1))
}

// Take takes a Hop for each of the Questions, in their order. It returns the new
// hops, and the branches that have ended.
func (t *Trace) Take(answers []Hop) (hops []Hop, ended []Branch) {
	w := t.waiting[len(t.waiting)-1]
	tries := len(w.tries())
	answers, farEnd := answers[:tries], answers[tries:]
	for i, hop := range w.firstRound {
		if !answers[i].Answered {
			answers[i] = hop
		}
	}
	repeat := t.prepareRepeat(w, answers)
	if repeat {
		return nil, nil
	}
	t.waiting, t.branches = t.waiting[:len(t.waiting)-1], t.branches-1
	var onward []*openBranch
	for _, b := range w.groupByRouter(answers) {
		if t.branches == MaxBranches {
			break
		}
		hop := &b.Hops[len(b.Hops)-1]
		hops = append(hops, *hop)
		var next []*openBranch
		if !hop.Answered && len(farEnd) > 0 && !farEnd[0].Answered {
			b.partlyCut = slices.ContainsFunc(farEnd, func(h Hop) bool { return h.Answered })
		} else {
			next = t.nextBranches(w, b, hop)
		}
		next = next[:min(len(next), MaxBranches-t.branches)]
		if len(next) == 0 {
			b.Reached = hop.Answered && hop.Result.Code == lspping.Egress
			ended = append(ended, b)
		}
		onward, t.branches = append(onward, next...), t.branches+max(len(next), 1)
	}
	slices.Reverse(onward)
	t.waiting = append(t.waiting, onward...)
	return hops, ended
}

// prepareRepeat reports whether this TTL must be sent again, and sets w up for that. There are
// three reasons: the hop does not understand RFC 8012 or the form of the mapping, it is the end
// of a tunnel that an earlier hop pushed, or a reply was lost.
func (t *Trace) prepareRepeat(w *openBranch, answers []Hop) bool {
	some := func(codes ...lspping.ReturnCode) bool {
		return slices.ContainsFunc(answers, func(h Hop) bool { return h.Answered && slices.Contains(codes, h.Result.Code) })
	}
	switch {
	case w.usesRFC8012() && some(lspping.NotUnderstood, lspping.Malformed):
		w.older, w.firstRound = true, nil
	case t.options.MayFallBack && w.form != noMapping && some(lspping.NotUnderstood, lspping.Malformed):
		w.form, w.firstRound = w.form+1, nil
	case len(w.fecs) > len(t.options.FECs) && some(lspping.Egress):
		w.fecs, w.firstRound = w.fecs[1:], nil
	case w.fanOut > 1 && w.firstRound == nil && slices.ContainsFunc(answers, func(h Hop) bool { return !h.Answered }):
		w.firstRound = answers // so that a lost packet is not taken for a branch
	default:
		return false
	}
	return true
}

// groupByRouter returns a branch for each router that answered, and one for all the requests
// without an answer.
func (w *openBranch) groupByRouter(answers []Hop) (branches []Branch) {
	for i, destinations := range w.tries() {
		hop := answers[i]
		at := slices.IndexFunc(branches, func(b Branch) bool {
			other := b.Hops[len(w.Hops)]
			return other.Answered == hop.Answered && other.From == hop.From
		})
		if at < 0 {
			at, branches = len(branches), append(branches, Branch{Hops: append(slices.Clip(w.Hops), hop)})
		}
		branches[at].Destinations = append(branches[at].Destinations, destinations...)
	}
	return branches
}

func switches(code lspping.ReturnCode) bool {
	return code == lspping.LabelSwitched || code == lspping.FECChanged || code == lspping.UpstreamUnknown
}

// nextBranches returns the branches that continue from b's last hop.
func (t *Trace) nextBranches(w *openBranch, b Branch, hop *Hop) (next []*openBranch) {
	byDownstream := hop.Result.Code == lspping.SeeDownstream
	if hop.TTL == t.options.MaxTTL || hop.Err != nil || hop.Answered && !switches(hop.Result.Code) && !byDownstream {
		return nil
	}
	unknown := openBranch{Branch: b, fecs: w.fecs, next: lspping.Downstream{MTU: w.next.MTU, Interface: lspping.AnyRouter(b.Destinations[0].Is6())}, form: t.options.Form}
	unknown.entropy, unknown.relabelled = w.entropy, w.relabelled || hop.pushesEntropy()
	mapped := false
	for _, d := range hop.Downstream {
		if w.entropy != nil { // each question adds those FECs anew
			d.Changes = slices.DeleteFunc(slices.Clone(d.Changes), func(c lspping.FECChange) bool { return lspping.IsEntropy(c.FEC) })
		}
		fecs, err := d.Apply(w.fecs)
		taken := b.Destinations
		if len(hop.Downstream) > 1 {
			taken = slices.DeleteFunc(slices.Clone(taken), func(a netip.Addr) bool { return !w.takes(&d, a) })
		}
		if err == nil && len(fecs) > 0 {
			unknown.fecs = fecs
		}
		mapped = mapped || len(taken) > 0
		if len(taken) > 0 && err == nil && len(fecs) > 0 && (!byDownstream || switches(d.Result.Code)) {
			next = append(next, &openBranch{
				Branch: Branch{Destinations: taken, Hops: b.Hops}, fecs: fecs, next: d, form: t.options.Form, fanOut: 1,
				entropy: w.entropy, relabelled: unknown.relabelled,
			})
		}
	}
	if mapped {
		return next
	}
	unknown.fanOut = max(len(hop.Downstream), 1)
	return []*openBranch{&unknown}
}

// unansweredAtEnd counts the hops at the end of the branch that did not answer.
func (b *Branch) unansweredAtEnd() (n int) {
	for n < len(b.Hops) && !b.Hops[len(b.Hops)-1-n].Answered {
		n++
	}
	return n
}
