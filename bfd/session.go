package bfd

import (
	"errors"
	"fmt"
	"time"
)

const (
	// MinInterval is the shortest DesiredMinTx that a session may be given.
	MinInterval = time.Millisecond

	slowInterval    = time.Second // RFC 5880 section 6.8.3
	startDetectMult = 3           // RFC 6428 section 3.7.1
)

// Config is what a session is created with.
type Config struct {
	// Local must be nonzero and unique on this system, and should be random.
	Local Discriminator
	// Remote is the peer's discriminator, if it was learned outside BFD. An Initiator
	// must have its reflector's.
	Remote Discriminator
	// Timers are the values wanted while the session is Up.
	Timers Timers
	// Key is nil for no authentication.
	Key *Key

	// Passive sends nothing while the peer's discriminator is unknown.
	Passive bool
	// KeepRemote keeps the peer's discriminator after a timeout, for a transport
	// on which the peer cannot match a packet without it.
	KeepRemote bool
	// SlowStart advertises RFC 6428's starting values whenever not Up.
	SlowStart bool
	// ReportSilence sends diagnostic 1 also when the peer falls silent while the session is
	// already Down, as the remote defect indication of RFC 6428 section 3.2 needs.
	ReportSilence bool
	Mode          Mode
}

func (t Timers) check() error {
	switch {
	case t.DesiredMinTx < MinInterval || t.DesiredMinTx > MaxInterval:
		return fmt.Errorf("the transmit interval %v is outside %v to %v", t.DesiredMinTx, MinInterval, MaxInterval)
	case t.RequiredMinRx < 0 || t.RequiredMinRx > MaxInterval:
		return fmt.Errorf("the receive interval %v is outside 0 to %v", t.RequiredMinRx, MaxInterval)
	case t.DetectMult == 0:
		return errors.New("the detect multiplier is zero")
	}
	return nil
}

// A Peer is what the other end said in its last valid packet.
type Peer struct {
	Discriminator Discriminator
	State         State
	Diag          Diag
	Timers
	demand bool
}

// Counters count over a session's life.
type Counters struct {
	Sent, Received, Discarded uint64
	// Downs counts departures from Up, so that no flap goes unseen.
	Downs uint32
}

// A Status is a snapshot of a session.
type Status struct {
	Local        Discriminator
	State        State
	Diag         Diag
	Timers       Timers // as advertised now
	Peer         Peer
	TxInterval   time.Duration // before jitter
	DetectTime   time.Duration // zero until the peer is heard, and at a source that is Up
	Mode         Mode
	Misconnected bool
	// Slowed is explained at Session.WatchPeriod.
	Slowed bool `json:",omitempty"`
	// Throttled says that it is Up, and that Session.Throttle keeps it slow.
	Throttled bool `json:",omitempty"`
	// Key is the one that it sends with, and NextKey the one that it is changing to, if any.
	Key, NextKey *Key `json:"-"`
	// Sequence is the last authentication sequence number that it sent.
	Sequence uint32
	Counters
}

// A Session is one BFD state machine. Make one with NewSession. After any call
// that may change it, call Transmit and TransmitCV until they return nil, and
// again at Deadline.
type Session struct {
	config        Config
	state         State
	diag          Diag
	upDiag        Diag
	poll          pollState
	pollOwed      bool // for a diagnostic that a peer in Demand mode must hear
	pathDown      bool
	watchesPeriod bool
	throttled     bool
	delegated     bool // a Delegate sends its periodic packets
	holdSeconds   uint16
	peer          Peer
	window        replayWindow
	roll          *rollover // nil unless the key is changing

	advertised Timers
	// While a Poll is unanswered, these may lag behind advertised (section 6.8.3).
	txInForce, rxInForce time.Duration

	heardAt    Instant
	detectTime time.Duration // counted from heardAt
	detectAt   Instant       // Never once it has passed

	misconnectedUntil Instant // Never unless there is a mis-connectivity defect

	out      transmitter
	counters Counters
}

// NewSession returns a session in the Down state. sequence is its first
// authentication sequence number, which must be random.
func NewSession(c Config, sequence uint32) (Session, error) {
	if c.Local == 0 {
		return Session{}, errors.New("the local discriminator is zero")
	}
	if c.Mode == Initiator && c.Remote == 0 {
		return Session{}, errors.New("the reflector's discriminator is zero")
	}
	if err := c.Timers.check(); err != nil {
		return Session{}, err
	}
	s := Session{
		config:   c,
		peer:     Peer{Discriminator: c.Remote, State: Down, Timers: Timers{RequiredMinRx: time.Microsecond}},
		detectAt: Never, misconnectedUntil: Never,
		out: transmitter{sequence: sequence - 1, cvAt: Never},
	}
	s.enter(Down, DiagNone)
	return s, nil
}

// State returns the session's state.
func (s *Session) State() State { return s.state }

// Remote returns the peer's discriminator, or zero if it is unknown.
func (s *Session) Remote() Discriminator { return s.peer.Discriminator }

// Status returns a snapshot of the session.
func (s *Session) Status() Status {
	status := Status{
		Local: s.config.Local, State: s.state, Diag: s.diag, Timers: s.advertised, Peer: s.peer,
		TxInterval: s.txInterval(), DetectTime: s.detectTime, Counters: s.counters,
		Mode: s.config.Mode, Misconnected: s.misconnectedUntil != Never, Key: s.config.Key, NextKey: s.nextKey(), Sequence: s.out.sequence,
		Slowed: s.isSlowed(), Throttled: s.isThrottled(),
	}
	if s.isSourceUp() {
		status.DetectTime = 0
	}
	return status
}

// Receive continues RFC 5880 section 6.8.6 for a packet that Parse accepted and
// that belongs to this session. raw is what Parse returned. now must not be
// earlier than the packet's arrival, or a timeout could come early.
func (s *Session) Receive(now Instant, p *Packet, raw []byte) Discard {
	if s.config.Mode == Initiator {
		return s.count(s.receiveAnswer(now, p, raw))
	}
	verdict := s.authenticate(now, p, raw)
	if verdict != Accepted {
		return s.count(verdict)
	}
	s.peer = Peer{Discriminator: p.My, State: p.State, Diag: p.Diag, Timers: p.Timers, demand: p.Flags&Demand != 0}
	s.advancePoll(p.Flags&Final != 0)
	if s.state == AdminDown {
		return s.count(DiscardAdminDown)
	}
	s.applyRemoteState(p.State)
	s.out.finalOwed = s.out.finalOwed || p.Flags&Poll != 0
	s.heardAt = now
	s.armDetection()
	return s.count(Accepted)
}

func (s *Session) count(verdict Discard) Discard {
	if verdict == Accepted {
		s.counters.Received++
	} else {
		s.counters.Discarded++
	}
	return verdict
}

func (s *Session) authenticate(now Instant, p *Packet, raw []byte) Discard {
	if now.Sub(s.heardAt) >= 2*s.detectTime {
		s.window.known = false // section 6.8.1: the peer may have restarted
	}
	return s.verify(now, p, raw)
}

// applyRemoteState runs the state machine of section 6.8.6, and of RFC 6428 section 3.7.5.
func (s *Session) applyRemoteState(received State) {
	switch mode := s.config.Mode; {
	case received == AdminDown && s.state != Down, received == Down && s.state == Up && mode != Source:
		s.enter(Down, DiagNeighborDown)
	case s.state == Up, s.forcedDownDiag() != DiagNone:
	case received == Down && s.state == Down:
		s.enter(Init, s.diag)
	case received == Init, received == Up && (s.state == Init || mode == Sink):
		s.enter(Up, DiagNone)
	}
}

func (s *Session) enter(state State, diag Diag) {
	if s.state == Up {
		s.counters.Downs++
	}
	s.state, s.diag = state, diag
	if state == Up {
		s.diag = s.upDiag
	}
	s.out.changeUnsent = true
	if state == Down && s.leadsRollover() && !s.roll.lasting {
		s.SetKey(s.roll.next)
	}
	s.updateTimers()
	if state == Up && s.config.Mode == Sink {
		s.poll = pollSent // see sinkIsQuiet
	}
}

// Expire applies section 6.8.4. Every packet that arrived up to now must have
// been given to Receive.
func (s *Session) Expire(now Instant) {
	if now >= s.misconnectedUntil {
		s.misconnectedUntil = Never
		s.applyForcedDown()
	}
	if now < s.detectAt {
		return
	}
	s.detectAt = Never
	if s.isSourceUp() {
		// A sink that is not Up sends periodic packets. They have stopped, so its last packet may have
		// arrived out of order. A Poll asks for its present state.
		s.poll = pollSent
		return
	}
	if s.state == Init || s.state == Up || s.timesOutWhileDown() {
		s.enter(Down, DiagTimeExpired)
		// A passive session stops sending once it forgets the peer's discriminator. It sends one more
		// packet, to tell the peer about the timeout.
		if s.config.Passive {
			s.out.lastRemote = s.peer.Discriminator
		}
	}
	switch s.config.Mode {
	case Sink:
		return // it keeps the source's discriminator and timers
	case Initiator:
		s.peer.State, s.peer.Diag, s.out.changeUnsent = Down, DiagNone, false // a reflector keeps no state, so it needs no extra packet
		return
	}
	// What the peer asked of our rate is forgotten too, or one that asked for no
	// packets and then restarted would never hear from us.
	s.peer.RequiredMinRx, s.peer.demand = time.Microsecond, false
	if s.peer.State != AdminDown { // that explains the silence, so it is kept
		s.peer.State = Down
	}
	if !s.config.KeepRemote {
		s.peer.Discriminator = 0
	}
}

// timesOutWhileDown reports whether a timeout changes the diagnostic of a session that is
// already Down. A reflector answers even when it is out of service, so its silence always
// counts. Any other peer may stop sending after AdminDown.
func (s *Session) timesOutWhileDown() bool {
	if s.state != Down || s.forcedDownDiag() != DiagNone {
		return false
	}
	return s.config.Mode == Initiator || s.config.ReportSilence && s.peer.State != AdminDown && s.diag != DiagTimeExpired
}

// Disable takes the session to AdminDown (section 6.8.16).
func (s *Session) Disable(diag Diag) {
	if s.state != AdminDown {
		s.enter(AdminDown, diag)
	}
}

// Enable takes the session from AdminDown to Down (section 6.8.16).
func (s *Session) Enable() {
	if s.state == AdminDown {
		s.peer.State, s.peer.Diag = Down, DiagNone // nothing has timed out what the peer last said
		s.enter(Down, s.diag)
		s.applyForcedDown()
	}
}

// SetRemote gives a discriminator that was learned outside BFD. It is ignored
// while the session is Up (RFC 7726 section 2.4), except by a source, which stays
// Up while its sink is replaced.
func (s *Session) SetRemote(d Discriminator) {
	if (s.state != Up || s.config.Mode == Source) && d != s.peer.Discriminator {
		s.peer.Discriminator = d
		s.out.changeUnsent = true
	}
}

// SetPassive changes Config.Passive. The state stays as it is.
func (s *Session) SetPassive(passive bool) { s.config.Passive = passive }

// SetUpDiag sets the diagnostic to send while Up, which tells of a path that is
// concatenated with this one (section 6.8.17).
func (s *Session) SetUpDiag(d Diag) {
	s.upDiag = d
	if s.state == Up && s.diag != d {
		s.diag, s.out.changeUnsent, s.pollOwed = d, true, s.peerInDemand()
		s.updateTimers()
	}
}
