package integration

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/cli/client"
)

// A jobRig is two daemons on loopback, with sessions that must stay Up.
type jobRig struct {
	*rand.Rand
	t     *testing.T
	began time.Time
	// ends has first the ingress of the paths that are bootstrapped. Those come first in each end's list.
	ends         [2]*jobEnd
	bootstrapped int
	labels       int // how many have been given out
}

// A jobEnd is a daemon, and all that the jobs change in its config.
type jobEnd struct {
	*daemon
	api           client.Client
	name, address string
	logRead       int

	store           int
	interval        time.Duration
	multiplier      int
	key             int // an index of secrets, and one less than the id
	secrets         [2]string
	hooks           []int
	paths, oldPaths []jobPath
}

type jobPath struct{ number, version, in, out int }

func (p jobPath) name() string { return fmt.Sprintf("p%d-%d", p.number, p.version) }

func startJobRig(t *testing.T, random *rand.Rand) *jobRig {
	s, subnet := &jobRig{Rand: random, t: t, bootstrapped: (*jobsSessions + 1) / 2}, loopbackSubnet()
	for i, name := range [...]string{"A", "B"} {
		s.ends[i] = &jobEnd{name: name, address: fmt.Sprint(subnet, i+1), interval: *jobsInterval, multiplier: *jobsMultiplier, secrets: [2]string{"one", "two"}}
	}
	a, b := s.ends[0], s.ends[1]
	for i := range *jobsSessions {
		toA, toB := s.newLabel(), s.newLabel()
		a.paths, b.paths = append(a.paths, jobPath{number: i, in: toA, out: toB}), append(b.paths, jobPath{number: i, in: toB, out: toA})
	}
	for _, e := range [...]*jobEnd{b, a} {
		e.daemon = startDaemon(t, nil, writeConfig(t, s.configOf(e)))
		e.api = client.New(e.socket)
	}
	s.await(s.unfinished)
	for _, e := range s.ends {
		e.logRead = len(e.printed())
	}
	s.began = time.Now()
	return s
}

// newLabel wraps around, so it steps over a label that is in use.
func (s *jobRig) newLabel() int {
	for {
		s.labels++
		label := 16 + s.labels%1_000_000
		inUse := func(p jobPath) bool { return p.in == label || p.out == label }
		if !slices.ContainsFunc(s.ends[0].paths, inUse) {
			return label
		}
	}
}

func (s *jobRig) configOf(e *jobEnd) string {
	a, b := s.ends[0], s.ends[1]
	far := map[*jobEnd]*jobEnd{a: b, b: a}[e]
	var text strings.Builder
	fmt.Fprintf(&text, `node: {address: %[1]s}
links: [{name: overlay, udp: %[1]s}]
state_dir: state%[2]d
accept: {from: [%[3]s], multiplier: %[4]d}
keys: [{id: 1, type: meticulous-keyed-sha1, secret: %[5]s}, {id: 2, type: meticulous-keyed-sha1, secret: %[6]s}]
hooks: [`, e.address, e.store, far.address, e.multiplier, e.secrets[0], e.secrets[1])
	for _, hook := range e.hooks {
		fmt.Fprintf(&text, "{command: [sleep, '0.%d'], events: [%s]}, ", hook, [...]string{"signal-fail, signal-ok", "alarm, alarm-cleared", "removed"}[hook])
	}
	text.WriteString("]\npaths:\n")
	for _, p := range slices.Concat(e.oldPaths, e.paths) {
		fmt.Fprintf(&text, "  - {name: %s, fec: 'static-lsp:src=%s,src-tunnel=%d,dst=%s,dst-tunnel=%[3]d,lsp=1', out: {link: overlay, next_hop: %[5]s, labels: [%d]}, ",
			p.name(), a.address, p.number+1, b.address, far.address, p.out)
		bootstrap := map[bool]string{true: "rfc7759", false: "none"}[p.number < s.bootstrapped]
		if e == b && p.number < s.bootstrapped {
			fmt.Fprintf(&text, "in: {label: %d, key: %d}}\n", p.in, e.key+1)
		} else {
			fmt.Fprintf(&text, "in: {label: %d}, monitor: {bootstrap: %s, cv: true, key: %d, interval: %v, multiplier: %d}}\n", p.in, bootstrap, e.key+1, e.interval, e.multiplier)
		}
	}
	return text.String()
}

func (s *jobRig) logf(format string, args ...any) {
	s.t.Helper()
	s.t.Logf("%7.1fs %s", time.Since(s.began).Seconds(), fmt.Sprintf(format, args...))
}

func (s *jobRig) reload(e *jobEnd)  { s.command(e, "reload") }
func (s *jobRig) restart(e *jobEnd) { s.command(e, "restart") }

// command writes an end's config, and has it read.
func (s *jobRig) command(e *jobEnd, name string) {
	s.expectNoDown() // a restart begins the totals anew
	must(s.t, os.WriteFile(e.config, []byte(s.configOf(e)), 0o644))
	s.logf("  %s %s", name, e.name)
	e.run(name).expect(s.t, 0)
}

// stateLine matches the log's line for any change of state. None is right while all sessions are Up.
var stateLine = regexp.MustCompile(`(?m)^.*event\W+(state|alarm)\W.*$`)

// expectNoDown reads the logs as well as the counters, which leave out a session that was replaced.
func (s *jobRig) expectNoDown() {
	for _, e := range s.ends {
		log := e.printed()
		changes := stateLine.FindAllString(log[e.logRead:], -1)
		e.logRead = strings.LastIndexByte(log, '\n') + 1
		if downs := e.stats().GetDownCount(); downs > 0 || len(changes) > 0 {
			s.t.Errorf("%s counts %d Downs, and logged %d changes of state or alarms:\n%s", e.name, downs, len(changes), strings.Join(changes[:min(len(changes), 5)], "\n"))
		}
	}
	if s.t.Failed() {
		s.t.FailNow()
	}
}

func (e *jobEnd) list(request *api.ListSessionsRequest) []*api.Session {
	ctx, cancel := context.WithTimeout(e.t.Context(), patience)
	defer cancel()
	response, err := e.api.ListSessions(ctx, request)
	must(e.t, err)
	return response.GetSessions()
}

// await is slower than eventually, since it lists every session. Its limit allows for the
// minute that an old label may count.
func (s *jobRig) await(check func() error) {
	for deadline := time.Now().Add(3 * patience); ; time.Sleep(200 * ms) {
		if !s.began.IsZero() {
			s.expectNoDown()
		}
		err := check()
		if err == nil || time.Now().After(deadline) {
			must(s.t, err)
			return
		}
	}
}

func (s *jobRig) awaitFinished() { s.await(s.unfinished) }

// unfinished complains unless each end has one working session for each path, with no change under way.
func (s *jobRig) unfinished() error {
	for _, e := range s.ends {
		all := e.list(&api.ListSessionsRequest{})
		for _, one := range all {
			if one.GetState() != "up" || one.GetDownCount() > 0 || one.GetChanging() || one.GetReason() != "" || len(one.GetDefects()) > 0 {
				return fmt.Errorf("%s has %v", e.name, one)
			}
		}
		if defective := e.list(&api.ListSessionsRequest{Defective: true}); len(defective) > 0 || len(all) != len(e.paths) {
			return fmt.Errorf("%s has %d sessions, want %d; %d are defective", e.name, len(all), len(e.paths), len(defective))
		}
	}
	return nil
}

// awaitMoved waits until no session is left on the egress's old paths.
func (s *jobRig) awaitMoved() {
	egress := s.ends[1]
	old := make(map[string]bool)
	for _, p := range egress.oldPaths {
		old[p.name()] = true
	}
	s.await(func() error {
		left := slices.DeleteFunc(egress.list(&api.ListSessionsRequest{}), func(one *api.Session) bool { return !old[one.GetName()] })
		return errIf(len(left) > 0, "%d sessions are still on their old paths", len(left))
	})
}
