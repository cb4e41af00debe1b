package session

import (
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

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
	Channel path.Channel `json:"channel,omitempty"`
	Via     string       `json:"via,omitempty"`
	// InLabel is the path's, and MEPLabel the one that the session began with.
	InLabel  mpls.Label `json:"in_label,omitempty"`
	MEPLabel mpls.Label `json:"mep_label,omitempty"`
	// Link is the one that an egress's requests come by, and Labelled says that they have labels.
	Link     string `json:"link,omitempty"`
	Labelled bool   `json:"labelled,omitempty"`
	// AwaitsLabels says that an ingress may hear its egress under a label that LDP has yet to give again.
	AwaitsLabels bool `json:"awaits_labels,omitempty"`

	Since time.Time `json:"since"`
	Began time.Time `json:"began,omitzero"`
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
	SinkLost bool     `json:"sink_lost,omitempty"`
}

type savedEgress struct {
	Source   netip.Addr        `json:"source"`
	Remote   bfd.Discriminator `json:"remote"`
	Proposed *oamtlv.Config    `json:"proposed,omitempty"`
}

// Save returns the session with that status of its BFD state machine.
func (s *Session) Save(env Env, status *bfd.Status) *Saved {
	saved := &Saved{
		Path: s.Path().Name, FEC: s.Path().FECText(), Status: *status, Dialect: s.Dialect, Agreed: s.Terms, Integrity: status.Key == bfd.IntegrityKey(),
		Source: s.Flow.Source, Entropy: s.Flow.Entropy, Channel: s.Channel, Since: s.Since().UTC(), Health: healthOf(env, s.Health.Memory),
		RxFault: s.Circuit.ReceiveFault, TxFault: s.Circuit.TransmitFault, InLabel: s.Path().InLabel(), MEPLabel: s.mepLabel,
	}
	if k := status.Key; k != nil && !saved.Integrity {
		saved.Key = &oamtlv.Auth{Type: k.Type(), KeyID: k.ID()}
	}
	if status.Downs > 0 {
		saved.Began = s.Began().UTC()
	}
	if s.Flow.Via != nil {
		saved.Via = s.Flow.Via.Name
	}
	saved.Ingress, saved.Egress = s.saveRole()
	return saved
}

func (s *Session) saveRole() (ingress *savedIngress, egress *savedEgress) {
	switch role := s.Role.(type) {
	case *Ingress:
		ingress = &savedIngress{Legacy: role.egress == knowsOnlyRFC5884, Fallback: role.fallback, SinkLost: role.HasLostSink()}
		if role.Branch != nil {
			ingress.Branched, ingress.Routers = true, role.Branch.Routers
		}
	case *Egress:
		egress = &savedEgress{role.From, role.remote, role.Proposed}
	}
	return ingress, egress
}

// SaveWitness returns an egress as it is to start again after a crash. sequence must be random.
func (s *Session) SaveWitness(env Env, sequence uint32) *Saved {
	status := s.AwaitingSource(s.Terms.Remote, sequence)
	if s.Terms.Mode != bfd.Sink {
		status.State, status.Mode = bfd.Down, s.Terms.Mode
	}
	saved := s.Save(env, status)
	saved.SignalOK = false // it has yet to show that
	return saved
}

// AwaitingSource returns the status of a sink that knows its source, and has not heard it yet.
// It is in Init, so that it times out and tells the source. sequence must be random.
func (s *Session) AwaitingSource(source bfd.Discriminator, sequence uint32) *bfd.Status {
	slow := bfd.Timers{DesiredMinTx: time.Second, RequiredMinRx: time.Second, DetectMult: 3} // RFC 6428 section 3.7.1
	sourceTimers := bfd.Timers{DesiredMinTx: max(time.Second, s.Terms.Timers.RequiredMinRx), DetectMult: slow.DetectMult}
	return &bfd.Status{
		Local: s.Local, State: bfd.Init, Mode: bfd.Sink, Timers: slow, Key: s.Key, Sequence: sequence,
		Peer: bfd.Peer{Discriminator: source, State: bfd.Down, Timers: sourceTimers},
	}
}
