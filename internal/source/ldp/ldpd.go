package ldp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lspoam/lspoam/mpls"
)

// An lsrID names an LDP neighbour.
type lsrID = netip.Addr

// A binding is a FEC's local label, and the label that one neighbour gave it.
type binding struct {
	FEC       netip.Prefix `json:"prefix"`
	Neighbour lsrID        `json:"neighborId"`
	Local     label        `json:"localLabel"`
	Remote    label        `json:"remoteLabel"`
	// InUse is 1 if the neighbour is a next hop toward the FEC.
	InUse int `json:"inUse"`
}

func (b binding) isUsed() bool { return b.InUse != 0 }

// A label may be missing.
type label struct {
	value mpls.Label
	bound bool
}

// isReal is false for the null labels, which an egress gives out.
func (l *label) isReal() bool { return l.value >= mpls.MinLabel }

// UnmarshalText takes ldpd's names for labels.
func (l *label) UnmarshalText(text []byte) (err error) {
	switch s := string(text); s {
	case "-":
		*l = label{}
	case "imp-null":
		*l = label{mpls.ImplicitNull, true}
	case "exp-null":
		*l = label{mpls.ExplicitNull, true}
	default:
		l.value, err = mpls.ParseLabel(s)
		l.bound = true
	}
	return err
}

func readBindings(ldpd *vty, within scope) (all []binding, err error) {
	for _, filter := range within.filters(families...) {
		shown, err := show[struct{ Bindings []binding }](ldpd, "mpls ldp binding"+filter)
		if err != nil {
			return nil, err
		}
		all = append(all, shown.Bindings...)
	}
	if len(all) == 0 { // one that is at work has at least its own address
		return nil, errors.New("ldpd has no bindings yet")
	}
	if slices.ContainsFunc(all, func(b binding) bool { return !b.FEC.IsValid() }) {
		return nil, errors.New("ldpd lists a binding without a prefix")
	}
	return all, nil
}

// An adjacency is a neighbour whose Hellos arrive on an interface.
type adjacency struct {
	Neighbour lsrID      `json:"lsrId"`
	Address   netip.Addr `json:"sourceAddress"`
}

// readAdjacencies returns them by interface.
func readAdjacencies(ldpd *vty) (map[string][]adjacency, error) {
	shown, err := show[struct {
		Interfaces map[string]struct{ Adjacencies []adjacency }
	}](ldpd, "mpls ldp discovery detail")
	byInterface := make(map[string][]adjacency)
	for name, i := range shown.Interfaces {
		byInterface[name] = i.Adjacencies
	}
	return byInterface, err
}

// readSessions returns the age of each operational LDP session, up to a day.
func readSessions(ldpd *vty) (map[lsrID]time.Duration, error) {
	shown, err := show[struct {
		Neighbours []struct {
			ID            lsrID `json:"neighborId"`
			State, UpTime string
		} `json:"neighbors"`
	}](ldpd, "mpls ldp neighbor")
	ages := make(map[lsrID]time.Duration)
	for _, n := range shown.Neighbours {
		if n.State == "OPERATIONAL" {
			ages[n.ID] = parseUpTime(n.UpTime)
		}
	}
	return ages, err
}

// parseUpTime takes any form but HH:MM:SS for a day, after which ldpd changes to others.
func parseUpTime(s string) time.Duration {
	var hours, minutes, seconds time.Duration
	if _, err := fmt.Sscanf(s, "%d:%d:%d", &hours, &minutes, &seconds); err != nil {
		return 24 * time.Hour
	}
	return hours*time.Hour + minutes*time.Minute + seconds*time.Second
}
