package defect

import "slices"

// A Set holds defects.
type Set uint32

// The defects. docs/defects.md explains each.
const (
	LossOfContinuity Set = 1 << iota
	Misconnectivity
	RemoteDefect
	RemoteMisconnectivity
	FECMismatch
	AIS
	LDI
	LKR
	Locked
	ExcessLoss
	ExcessDelay
	CircuitFault
	RemoteCircuitRxFault
	RemoteCircuitTxFault
	LinkDown
	NotEstablished
	NoLabel
	RemoteAdminDown
	ForwardingMismatch
	PeriodMisconfiguration
	MEPMisconfiguration
	Throttled
	Flapping

	// All holds every defect.
	All Set = 1<<iota - 1

	// Suppressing holds the defects that put the cause in another layer, or with an operator.
	Suppressing = AIS | LKR | Locked
)

var names = [...]string{
	"loss-of-continuity", "mis-connectivity", "remote-defect", "remote-mis-connectivity", "fec-mismatch",
	"ais", "ldi", "lkr", "locked", "excess-loss", "excess-delay", "circuit-fault", "remote-circuit-rx-fault", "remote-circuit-tx-fault",
	"link-down", "not-established", "no-label", "remote-admin-down", "forwarding-mismatch",
	"period-misconfiguration", "mep-misconfiguration", "throttled", "flapping",
}

// Names returns the name of each defect in the set.
func (s Set) Names() []string {
	var all []string
	for i, name := range names {
		if s.Has(1 << i) {
			all = append(all, name)
		}
	}
	return all
}

// Named is the inverse of Names. It skips a name that it does not know.
func Named(given []string) (s Set) {
	for i, name := range names {
		s = s.With(1<<i, slices.Contains(given, name))
	}
	return s
}

// Has reports whether the set holds any of those defects.
func (s Set) Has(others Set) bool { return s&others != 0 }

// With adds those defects if they stand.
func (s Set) With(others Set, stands bool) Set {
	if stands {
		return s | others
	}
	return s
}

// Suppressed reports whether the defects raise no alarm (RFC 6371 sections 5.3 and 5.4).
// Mis-connectivity always does, since a server's fault does not explain a stranger's packets.
func (s Set) Suppressed() bool { return s.Has(Suppressing) && !s.Has(Misconnectivity) }
