package bootstrap

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/oamtlv"
)

// This file holds the old process's part of a planned restart, and resume.go the new one's.

// HoldSettles is how long to wait between the last confirmation and Freeze. A packet with the
// usual timers may have been overtaken by the Poll, and would undo it.
const HoldSettles = 100 * time.Millisecond

// restart is the state of both.
type restart struct {
	hold   time.Duration // that the peers are being asked for
	frozen bool

	heldBefore time.Duration
	waiting    map[string][]*Saved // for their paths, by name
	expiry     timer.Timer
}

// A Saved session is all that a new process needs to go on with it, and holds no secret.
// Its JSON is part of the store's format. The libraries' types go by their fields' names,
// which never change.
type Saved struct {
	Path    string           `json:"path"`
	FEC     string           `json:"fec"`
	Status  bfd.Status       `json:"status"`
	Dialect oamtlv.Dialect   `json:"dialect"`
	Agreed  oamtlv.Agreement `json:"agreed"`
	// Key is nil for none, and for the all-zero key of Integrity.
	Key       *oamtlv.Auth `json:"key,omitempty"`
	Integrity bool         `json:"integrity,omitempty"`

	Source  netip.Addr   `json:"source"`
	Entropy path.Entropy `json:"entropy"`
	Via     string       `json:"via,omitempty"`

	Since time.Time `json:"since"`
	Health
	// Faults holds the AIS and LKR messages that stood on the path.
	Faults  [][]byte `json:"faults,omitempty"`
	RxFault bool     `json:"circuit_rx_fault,omitempty"`
	TxFault bool     `json:"circuit_tx_fault,omitempty"`

	// Neither is set if it is provisioned.
	Ingress *savedIngress `json:"ingress,omitempty"`
	Egress  *savedEgress  `json:"egress,omitempty"`
}

type savedIngress struct {
	Legacy   bool     `json:"legacy,omitempty"`
	Fallback string   `json:"fallback,omitempty"`
	Branched bool     `json:"branched,omitempty"`
	Routers  []string `json:"routers,omitempty"`
}

type savedEgress struct {
	Source   netip.Addr        `json:"source"`
	Remote   bfd.Discriminator `json:"remote"`
	Proposed *oamtlv.Config    `json:"proposed,omitempty"`
}

// Hold asks every peer to bear a silence of d. Zero restores the timers.
func (a *Agent) Hold(d time.Duration) {
	a.restart.hold = d
	a.Loop.HoldReflector(d)
	for _, s := range a.live() {
		a.syncHold(s)
	}
}

func (a *Agent) syncHold(s *session) {
	d := a.restart.hold
	a.updateBFD(s, func(session *bfd.Session) { session.Hold(d) })
}

// Unheld counts the sessions whose peers have yet to confirm a Hold. The reflector's
// initiators count as one.
func (a *Agent) Unheld() int {
	n := a.Loop.Unheld(localsOf(a.live()))
	if !a.Loop.ReflectorHeld() {
		n++
	}
	return n
}

// Freeze has every session repeat its Hold, stops them, and gives them to save. If that fails they
// go on. Otherwise the agent has ended.
func (a *Agent) Freeze(save func([]*Saved) error) error {
	a.Hold(a.restart.hold)
	a.Loop.SetPaused(true)
	for len(a.Loop.Changes()) > 0 {
		a.changed(<-a.Loop.Changes())
	}
	sessions := slices.DeleteFunc(a.live(), func(s *session) bool { return s.path().NoOut != nil }) // their records are enough
	all := make([]*Saved, len(sessions))
	for i, status := range a.Loop.Statuses(localsOf(sessions)) {
		all[i] = a.saved(sessions[i], &status.Status)
		all[i].Faults = a.faults.Received(sessions[i].path())
	}
	err := save(all)
	if a.restart.frozen = err == nil; err != nil {
		a.Loop.SetPaused(false)
	}
	return err
}

func (a *Agent) saved(s *session, status *bfd.Status) *Saved {
	saved := &Saved{
		Path: s.path().Name, FEC: s.path().FECText(), Status: *status, Dialect: s.dialect, Agreed: s.agreed, Integrity: status.Key == bfd.IntegrityKey(),
		Source: s.flow.Source, Entropy: s.flow.Entropy, Since: time.Unix(0, s.since).UTC(), Health: a.healthOf(s.health.Memory),
		RxFault: s.circuit.ReceiveFault, TxFault: s.circuit.TransmitFault,
	}
	if k := status.Key; k != nil && !saved.Integrity {
		saved.Key = &oamtlv.Auth{Type: k.Type(), KeyID: k.ID()}
	}
	if s.flow.Via != nil {
		saved.Via = s.flow.Via.Name
	}
	if in := s.ingress; in != nil {
		if saved.Ingress = (&savedIngress{Legacy: in.legacy, Fallback: in.fallback, Branched: in.branch != nil}); in.branch != nil {
			saved.Ingress.Routers = in.branch.Routers
		}
	} else if s.egress != nil {
		saved.Egress = &savedEgress{s.egress.source, s.egress.remote, s.egress.proposed}
	}
	return saved
}
