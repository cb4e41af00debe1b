package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lspoam/lspoam/mpls"
)

// chaosMonitors holds every dialect in each of its encapsulations and modes.
var chaosMonitors = []string{
	"bootstrap: rfc5884", "bootstrap: rfc5884, one-way", "one-way", "key: 7, timers: ping, one-way", "bootstrap: rfc7759, key: 7",
	"bootstrap: draft01, timers: ping, integrity: true, one-way", "bootstrap: draft01, encap: gach, key: 7", "bootstrap: rfc7759, encap: gach, timers: ping",
	"cv: true", "cv: true, bootstrap: draft01, key: 7", "cv: true, bootstrap: none", "cv: true, key: 7, timers: ping, fault: true, delay: true",
	"cv: true, mode: independent", "cv: true, mode: independent, bootstrap: draft01", "cv: true, mode: independent, bootstrap: none, key: 7",
	"peer", "peer, key: 7",
}

// Each of these has found a fault. They tell their story only while the draws stay as they are.
var pastFailures = []uint64{25, 46, 53, 79, 142, 218, 255, 16939, 41715}

// A chaos is one seeded life of two nodes with two paths.
type chaos struct {
	*world
	*oracle
	monitor string
	ends    [2]*simNode

	interval time.Duration
	secret   int
	weather  weather

	// usesAPI is false for the pastFailures, so that their draws stay as they were.
	usesAPI   bool
	measuring bool
}

// A weather is what the network does to packets.
type weather struct {
	lossPercent, twicePercent int
	jitter                    time.Duration
	cutToward                 [2]bool
	crossed                   []mpls.Label
}

func newChaos(w *world, seed uint64) scenario {
	c := &chaos{world: w, oracle: newOracle(w), monitor: chaosMonitors[seed%uint64(len(chaosMonitors))], interval: 200 * ms}
	c.carry, c.usesAPI = c.blow, !slices.Contains(pastFailures, seed)
	return c
}

func (c *chaos) String() string { return "chaos with " + c.monitor }

func (c *chaos) blow(p *packet) (delays []time.Duration) {
	c.sent(p)
	w := &c.weather
	if p.Peer.Port() == 0 {
		crossed(w.crossed...)(p)
	}
	if w.cutToward[p.Peer.Addr().As4()[3]-1] || c.random.IntN(100) < w.lossPercent {
		return nil
	}
	for more := true; more; more = len(delays) == 1 && c.random.IntN(100) < w.twicePercent {
		delays = append(delays, latency+c.upTo(w.jitter+1))
		c.arrives(p, c.now.Add(delays[len(delays)-1]))
	}
	return delays
}

func (c *chaos) setups() (a, b setup) {
	monitor, oneWay := strings.CutSuffix(c.monitor, "one-way")
	if more, isPeer := strings.CutPrefix(monitor, "peer"); isPeer {
		const form = "{address: %s, local: %s, interval: 10ms%s}"
		a, b = setup{keys: key7, peers: []string{fmt.Sprintf(form, addrB, addrA, more)}}, setup{keys: key7, peers: []string{fmt.Sprintf(form, addrA, addrB, more)}}
	} else {
		a, b = bothEnds(2, "", map[bool]string{false: "verify_interval: 15s, "}[strings.Contains(monitor, "none")]+monitor)
	}
	for i := 1; oneWay && i <= 2; i++ {
		a, b = a.with(fmt.Sprintf("in: {label: %d}, ", 100*i+1), ""), b.with(fmt.Sprintf("out: {link: core, next_hop: %s, labels: [%d]}, ", addrA, 100*i+1), "")
	}
	if c.inKernel { // which takes no session with a meticulous key
		a, b = a.with("meticulous-", ""), b.with("meticulous-", "")
	}
	a.accept, b.accept = "expire: 6s", "expire: 6s"
	a.stored, b.stored = true, true
	return a.with("10ms", "200ms"), b.with("10ms", "200ms")
}

func (c *chaos) play() {
	c.ends[0], c.ends[1] = c.pair(c.setups())
	c.run(3 * time.Second)
	c.expectAgreement()

	c.forbidDowns(true)
	for range 3 {
		c.weather = weather{twicePercent: c.random.IntN(30), jitter: c.upTo(30 * ms)}
		c.tell("%+v", c.weather)
		c.routine(c.random.IntN(2))
		c.run(c.upTo(2 * time.Second))
	}
	c.weather = weather{}
	c.run(7 * time.Second)
	c.expectAgreement()

	c.forbidDowns(false)
	for range 5 {
		c.storm()
		if end := c.random.IntN(2); c.random.IntN(2) == 0 {
			c.mishap(end)
		} else {
			c.routine(end)
		}
		c.run(c.upTo(3 * time.Second))
	}
	c.weather = weather{}
	c.tell("the faults stop")
	c.run(15 * time.Second)
	// A crash just after a planned restart locks a key's sequence numbers out for two detection
	// times, each of which is up to 51 s at a peer that is still at one second.
	for end := c.now.Add(100 * time.Second); c.disagreement() != "" && c.now.Before(end); {
		c.run(5 * time.Second)
	}
	c.forbidDowns(true)
	c.run(2 * time.Second)
	c.expectAgreement()

	c.forbidDowns(false)
	c.expectNoLeak()
}

// routine does something that must cause no Down by itself.
func (c *chaos) routine(end int) {
	if c.usesAPI && c.random.IntN(2) == 0 {
		c.changeBystanders(c.ends[c.random.IntN(2)])
	}
	switch n := c.ends[end]; c.random.IntN(5) {
	case 0:
		c.freeze(end, c.upTo(200*ms))
	case 1:
		gap := c.upTo(3 * time.Second)
		c.tell("%v hands over, for %v", n.address, gap)
		c.ends[end] = n.handOver(gap)
	case 2:
		next := time.Duration(2+c.random.IntN(4)) * 100 * ms
		c.reloadBoth(end, c.interval.String(), next.String())
		c.interval = next
	case 3:
		c.secret++
		head, _, _ := strings.Cut(n.setup.keys, "secret:")
		c.reloadBoth(end, strings.TrimSuffix(n.setup.keys, "}"), fmt.Sprintf("%ssecret: secret%d", head, c.secret))
	case 4:
		if c.usesAPI && !strings.HasPrefix(c.monitor, "peer") {
			c.changeMonitors(end)
		}
	}
}

// changeBystanders has a source add, move and withdraw paths that have no session, or
// reloads the file as it is.
func (c *chaos) changeBystanders(n *simNode) {
	if c.random.IntN(4) == 0 {
		c.tell("%v reloads the same file", n.address)
		c.accepted(n.reloadFile(n.setup))
		return
	}
	const form = "{name: bystander%d, fec: 'ldp:10.0.0.%[1]d/32', in: {label: %d}, out: {link: core, next_hop: %s, labels: [%[2]d]}}"
	var texts []string
	for i, label := range c.random.Perm(3)[:c.random.IntN(4)] {
		texts = append(texts, fmt.Sprintf(form, i, 900+label, c.ends[c.random.IntN(2)].address))
	}
	c.tell("%v is given %v", n.address, texts)
	c.accepted(n.setPaths("rsvp", texts...))
}

// changeMonitors changes the interval or the functions by AddPath. The file is edited to
// match but not reloaded, so that the next start keeps the change.
func (c *chaos) changeMonitors(first int) {
	const plain, measuring = "monitor: {", "monitor: {loss: {interval: 1s}, "
	var old, next string
	onGACh := strings.Contains(c.monitor, "cv: true") || strings.Contains(c.monitor, "gach")
	// A provisioned sink measures nothing, so its functions would differ from those of its far end.
	mayMeasure := onGACh && !strings.Contains(c.monitor, "independent, bootstrap: none")
	switch {
	case !mayMeasure || c.random.IntN(2) == 0:
		old = c.interval.String()
		c.interval = time.Duration(2+c.random.IntN(4)) * 100 * ms
		next = c.interval.String()
	case c.measuring:
		old, next, c.measuring = measuring, plain, false
	default:
		old, next, c.measuring = plain, measuring, true
	}
	for _, n := range []*simNode{c.ends[first], c.ends[1-first]} {
		c.tell("%v changes %q to %q by AddPath", n.address, old, next)
		c.retimed(n)
		n.setup = n.setup.with(old, next)
		for _, text := range n.setup.paths {
			c.accepted(n.addPath(text))
		}
		c.run(c.upTo(time.Second))
	}
}

func (*chaos) accepted(err error) {
	if err != nil {
		violated("refused: %v", err)
	}
}

func (c *chaos) reloadBoth(first int, old, next string) {
	for _, n := range []*simNode{c.ends[first], c.ends[1-first]} {
		c.tell("%v reloads: %s", n.address, next)
		c.retimed(n)
		c.accepted(n.reloadFile(n.setup.with(old, next)))
		c.run(c.upTo(time.Second))
	}
}

func (c *chaos) freeze(end int, d time.Duration) {
	n := c.ends[end]
	c.tell("%v stalls for %v", n.address, d)
	n.frozenUntil = c.now.Add(d)
	c.excuse(n, n.frozenUntil)
	c.run(d)
}

func (c *chaos) mishap(end int) {
	n, d := c.ends[end], c.upTo(2*time.Second)
	if c.random.IntN(3) == 0 {
		c.freeze(end, d)
		return
	}
	c.tell("%v crashes, for %v", n.address, d)
	n.kill()
	c.run(d)
	c.ends[end] = n.startAgain()
}

func (c *chaos) storm() {
	w := weather{lossPercent: c.random.IntN(3) * 20, twicePercent: c.random.IntN(20), jitter: c.upTo(400 * ms)}
	switch c.random.IntN(4) {
	case 0:
		w.cutToward = [][2]bool{{true, false}, {false, true}, {true, true}}[c.random.IntN(3)]
	case 1:
		w.crossed = [][]mpls.Label{{100, 200, 101, 201}, {100, 200}, {101, 201}}[c.random.IntN(3)]
	}
	c.weather = w
	c.tell("%+v", w)
}

// expectNoLeak removes every path, and wants each node to end as it would have begun.
func (c *chaos) expectNoLeak() {
	for _, n := range c.ends {
		bare := n.setup
		bare.paths, bare.peers = nil, nil
		c.accepted(n.reloadFile(bare))
		c.accepted(n.setPaths("rsvp"))
	}
	c.run(time.Minute)
	for _, n := range c.ends {
		if _, has := n.Agent.NextTimer(); has || n.settle().Sub(c.now) < time.Hour {
			panic(violation(fmt.Sprintf("leak: %v still has a timer", n.address)))
		}
		if held := n.kernel.held(); held > 0 {
			violated("leak: %v still has %d sessions in the kernel", n.address, held)
		}
		if kept := slices.Compact(filledMaps(n.Node)); len(kept) > 0 {
			panic(violation(fmt.Sprintf("leak: %v still holds %v", n.address, kept)))
		}
	}
}
