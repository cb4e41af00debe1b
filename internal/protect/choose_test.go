package protect

import (
	"cmp"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
)

var now = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

// members reads the health of a, b and so on. "failed:2s" has been so for that long, and the others for an hour.
func members(text string) (all []Member) {
	for i, field := range strings.Fields(text) {
		health, age, _ := strings.Cut(field, ":")
		d, _ := time.ParseDuration(cmp.Or(age, "1h"))
		all = append(all, Member{Name: string(rune('a' + i)), Health: Health(health), Since: now.Add(-d)})
	}
	return all
}

func TestChoice(t *testing.T) {
	const s = time.Second
	calm := config.Group{WhenNone: config.Keep, HoldOff: 3 * s, WaitToRestore: 60 * s, Revertive: true}
	staying, dropping, withdrawing := calm, calm, calm
	staying.Revertive, dropping.WhenNone, withdrawing.WhenNone = false, config.Drop, config.Withdraw
	onA, onB, onC, fresh := Choice{Active: "a"}, Choice{Active: "b"}, Choice{Active: "c"}, Choice{Fresh: true}
	takenOver := Choice{Active: "b", KeepUntil: now.Add(7 * s)}
	outA, forceB := Commands{Lockout: []string{"a"}}, Commands{Force: "b"}

	for name, c := range map[string]struct {
		group    config.Group
		members  string
		commands Commands
		last     Choice

		active, spares string
		again          time.Duration
		reason         string
	}{
		"best":                    {calm, "usable usable usable", Commands{}, onA, "a", "b c", 0, "the best member works"},
		"failure":                 {calm, "failed usable usable", Commands{}, onA, "b", "c", 0, "a has failed"},
		"two failures":            {calm, "failed failed usable", Commands{}, onA, "c", "", 0, "a has failed; b has failed"},
		"hold-off runs":           {calm, "failed:1s usable", Commands{}, onA, "a", "b", 2 * s, "hold_off is running"},
		"hold-off has run":        {calm, "failed:3s usable", Commands{}, onA, "b", "", 0, "a has failed"},
		"no hold-off for a lock":  {calm, "out-of-service:0s usable", Commands{}, onA, "b", "", 0, "a is out of service"},
		"nor for a removed path":  {calm, "absent:0s usable", Commands{}, onA, "b", "", 0, "a is absent"},
		"wait to restore runs":    {calm, "usable:20s usable", Commands{}, onB, "b", "a", 40 * s, "wait_to_restore is running"},
		"wait to restore has run": {calm, "usable:60s usable", Commands{}, onB, "a", "b", 0, "the best member works"},
		"second best is restored": {calm, "usable:20s usable usable", Commands{}, onC, "b", "a c", 40 * s, ""},
		"a failure ends the wait": {calm, "usable:1s failed", Commands{}, onB, "a", "", 0, "the best member works"},
		"clear ends the wait":     {calm, "usable:20s usable", Commands{ClearedAt: now}, onB, "a", "b", 0, "the best member works"},
		"but not a later one":     {calm, "usable:20s usable", Commands{ClearedAt: now.Add(-30 * s)}, onB, "b", "a", 40 * s, "wait_to_restore"},
		"not revertive":           {staying, "usable usable", Commands{}, onB, "b", "a", 0, "not revertive"},
		"not revertive, failure":  {staying, "usable failed usable", Commands{}, onB, "a", "c", 0, "the best member works"},

		"flapping is left":        {staying, "flapping usable", Commands{}, onA, "b", "a", 0, "a is flapping"},
		"flapping is last":        {calm, "failed flapping usable", Commands{}, onA, "c", "b", 0, "b is flapping"},
		"flapping beats failed":   {calm, "failed flapping", Commands{}, onA, "b", "", 0, "a has failed"},
		"no return to a flapping": {calm, "flapping flapping", Commands{}, onB, "b", "a", 0, "a is flapping"},

		"none: keep":     {calm, "failed failed", Commands{}, onB, "b", "", 0, "the last one keeps"},
		"none: drop":     {dropping, "failed failed", Commands{}, onB, "", "", 0, "dropped"},
		"none: withdraw": {withdrawing, "failed failed", Commands{}, onB, "", "", 0, "withdrawn"},
		"none ends":      {dropping, "failed usable:0s", Commands{}, Choice{}, "b", "", 0, "a has failed"},

		"force":                    {calm, "usable usable", forceB, onA, "b", "a", 0, "it is forced"},
		"force outranks a failure": {dropping, "usable failed", forceB, onA, "b", "a", 0, "forced, although b has failed"},
		"force needs a path":       {calm, "usable absent", forceB, onA, "a", "", 0, "the best member works"},
		"lockout":                  {calm, "usable usable", outA, onA, "b", "", 0, "a is locked out"},
		"lockout outranks failure": {calm, "usable failed", outA, onB, "b", "", 0, "no member is usable"},
		"lockout outranks keep":    {calm, "usable", outA, onA, "", "", 0, "dropped"},
		"lockout outranks force":   {calm, "usable usable", Commands{Force: "a", Lockout: []string{"a"}}, onA, "b", "", 0, "a is locked out"},

		"new, nothing is up":      {calm, "absent starting starting", Commands{}, fresh, "b", "", 0, "the best one gets"},
		"new, the spare is first": {calm, "starting usable:0s", Commands{}, fresh, "b", "", 0, "a is not up yet"},
		"new, then the best":      {staying, "usable:0s usable:1s", Commands{}, Choice{Active: "b", Fresh: true}, "a", "b", 0, "the best member works"},
		"taken over":              {calm, "usable:0s starting", Commands{}, takenOver, "b", "a", 7 * s, "before the daemon started"},
		"taken over, and failed":  {calm, "usable:0s failed", Commands{}, takenOver, "a", "", 0, "the best member works"},
		"taken over, never up":    {calm, "usable starting", Commands{}, Choice{Active: "b", KeepUntil: now}, "a", "", 0, "the best member works"},
	} {
		got := Choose(&c.group, members(c.members), c.commands, c.last, now)
		var again time.Duration
		if !got.Again.IsZero() {
			again = got.Again.Sub(now)
		}
		if got.Active != c.active || strings.Join(got.Spares, " ") != c.spares || again != c.again || !strings.Contains(got.Reason, c.reason) {
			t.Errorf("%s: %+v", name, got)
		}
		if next := Choose(&c.group, members(c.members), c.commands, got, now); next.Active != got.Active {
			t.Errorf("%s: with no change, the traffic moves on from %q to %q", name, got.Active, next.Active)
		}
	}
}

func TestCommandsHaveThePrioritiesOfRFC4427(t *testing.T) {
	status := Status{Group: &config.Group{Name: "g", Members: []string{"a", "b", "c"}}, Members: members("usable failed absent")}
	for i, step := range []struct {
		Command
		refusal        error
		force, lockout string
	}{
		{Command{Force, "b"}, nil, "b", ""},
		{Command{Force, "b"}, nil, "b", ""},
		{Command{Force, "a"}, path.ErrCannot, "b", ""},
		{Command{Lockout, "a"}, nil, "b", "a"},
		{Command{Lockout, "b"}, nil, "", "a b"},
		{Command{Lockout, "b"}, nil, "", "a b"},
		{Command{Force, "a"}, path.ErrCannot, "", "a b"},
		{Command{Lockout, "z"}, ErrNoMember, "", "a b"},
		{Command{Clear, ""}, nil, "", ""},
		{Command{Force, "c"}, path.ErrCannot, "", ""},
	} {
		got, err := status.Obey(step.Command, now)
		if !errors.Is(err, step.refusal) || got.Force != step.force || strings.Join(got.Lockout, " ") != step.lockout {
			t.Fatalf("step %d: %+v, %v", i, got, err)
		}
		status.Commands = got
	}
}

func TestSpareWorksAndIsNotLockedOut(t *testing.T) {
	for text, want := range map[string]bool{
		"usable": true, "failed": false, "usable usable": true, "usable flapping": true, "usable failed": false, "usable starting": false,
		"failed usable usable": true, "usable failed failed usable": false,
	} {
		if HasSpare(members(text), Commands{Lockout: []string{"d"}}) != want {
			t.Errorf("%s: want %t", text, want)
		}
	}
}
