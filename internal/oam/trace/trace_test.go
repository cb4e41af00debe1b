package trace

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/lspoam/lspoam/lspping"
)

var (
	target = lspping.FECStack{lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.9/32")}}
	tunnel = lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.2/32")}
)

func router(n byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, n}) }

func destinations(n byte) (all []netip.Addr) {
	for i := range n {
		all = append(all, netip.AddrFrom4([4]byte{127, 0, 0, i}))
	}
	return all
}

func answer(from byte, code lspping.ReturnCode, next ...lspping.Downstream) Hop {
	return Hop{Answered: true, From: router(from), Result: lspping.Result{Code: code}, Downstream: next}
}

// toward returns a downstream that those destinations take. With none, it does not say which do.
func toward(n byte, taken ...netip.Addr) lspping.Downstream {
	d := lspping.Downstream{Interface: lspping.Interface{Router: router(n)}}
	if len(taken) > 0 {
		d.Multipath = lspping.MaskOf(taken)
	}
	return d
}

// run traces through a network, and returns the branches and every question.
func run(t *testing.T, o Options, network func(Question) Hop) (branches []Branch, asked []Question) {
	t.Helper()
	o.FECs, o.First = target, toward(1)
	if o.Destinations == nil {
		o.Destinations = destinations(1)
	}
	if o.MaxTTL == 0 {
		o.MaxTTL = 30
	}
	trace := New(o)
	for round := trace.Questions(); len(round) > 0; round = trace.Questions() {
		asked = append(asked, round...)
		if len(asked) > 10000 {
			t.Fatal("the trace does not end")
		}
		var answers []Hop
		for _, q := range round {
			hop := network(q)
			hop.TTL, hop.Destination = q.TTL, q.Destination
			answers = append(answers, hop)
		}
		_, ended := trace.Take(answers)
		branches = append(branches, ended...)
	}
	return branches, asked
}

// line is a network with one hop for each TTL, and silence beyond them unless the last is the egress.
func line(hops ...Hop) func(Question) Hop {
	return func(q Question) Hop {
		if int(q.TTL) > len(hops) {
			if len(hops) > 0 && hops[len(hops)-1].Result.Code == lspping.Egress {
				return hops[len(hops)-1]
			}
			return Hop{}
		}
		return hops[q.TTL-1]
	}
}

// expectRoutes compares each branch with the last bytes of its routers' addresses.
func expectRoutes(t *testing.T, branches []Branch, want ...string) {
	t.Helper()
	var got []string
	for _, b := range branches {
		got = append(got, strings.ReplaceAll(strings.Join(b.Routers(), " "), "192.0.2.", ""))
	}
	if !slices.Equal(got, want) {
		t.Errorf("the branches are %q, want %q", got, want)
	}
}

func TestBranchEndsWhereTheLSPDoesAndSaysHow(t *testing.T) {
	first, egress := answer(1, lspping.LabelSwitched, toward(2)), answer(9, lspping.Egress)
	failing := toward(2)
	failing.Result.Code = 9
	for name, tc := range map[string]struct {
		hops           []Hop
		asked          int
		reached, whole bool
		conclusion     string
	}{
		"egress":             {[]Hop{first, egress}, 2, true, true, "hop 2, 192.0.2.9, is the egress"},
		"two silent hops":    {[]Hop{first, {}, {}, egress}, 5, true, false, "hop 4, 192.0.2.9, is the egress"},
		"three silent hops":  {[]Hop{{}, {}, {}, egress}, 5, true, false, "hop 4, 192.0.2.9, is the egress"},
		"seven silent hops":  {append(make([]Hop, 7), egress), 10, true, false, "hop 8, 192.0.2.9, is the egress"},
		"cut":                {[]Hop{first}, 5, false, false, "(code 8), toward 192.0.2.2"},
		"silence":            {nil, 4, false, false, "no hop answers"},
		"failing code":       {[]Hop{first, answer(2, 11), egress}, 2, false, false, "(code 11)"},
		"failing downstream": {[]Hop{answer(1, lspping.SeeDownstream, failing), egress}, 1, false, false, "(code 9), toward 192.0.2.2"},
		"not sent":           {[]Hop{{Err: errors.New("no route")}}, 1, false, false, "the request cannot be sent: no route"},
		"loop":               {slices.Repeat([]Hop{first}, 40), 30, false, false, "(code 8), toward 192.0.2.2"},
	} {
		branches, asked := run(t, Options{}, line(tc.hops...))
		if b := branches[0]; len(branches) != 1 || len(asked) != tc.asked || b.Reached != tc.reached || b.Whole() != tc.whole || !strings.HasSuffix(b.Conclusion(), tc.conclusion) {
			t.Errorf("%s: %d questions; %s; %+v", name, len(asked), b.Conclusion(), branches)
		}
	}
}

func TestRequestCarriesTheLastHopsMappingOrElseAllRouters(t *testing.T) {
	branches, asked := run(t, Options{}, line(answer(1, lspping.LabelSwitched, toward(2)), Hop{}, answer(9, lspping.Egress)))
	expectRoutes(t, branches, "1 ? 9")
	for i, want := range []netip.Addr{router(1), router(2), netip.MustParseAddr("224.0.0.2")} {
		if got := asked[i].Mapping.Router; got != want {
			t.Errorf("TTL %d names %v, want %v", i+1, got, want)
		}
	}
}

func TestOlderFormsAreTriedOnlyIfAllowedAndOnlyAtThatHop(t *testing.T) {
	network := func(q Question) Hop {
		if q.TTL == 1 && q.Mapping != nil {
			return answer(1, lspping.NotUnderstood)
		}
		return line(answer(1, lspping.LabelSwitched), answer(9, lspping.Egress))(q)
	}
	for mayFallBack, want := range map[bool]string{true: "1:detailed 1:legacy 1:none 2:detailed", false: "1:detailed"} {
		_, asked := run(t, Options{MayFallBack: mayFallBack}, network)
		var got []string
		for _, q := range asked {
			form := "detailed"
			if q.Mapping == nil {
				form = "none"
			} else if q.Mapping.Legacy {
				form = "legacy"
			}
			got = append(got, fmt.Sprint(q.TTL, ":", form))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("asked %q, want %q", got, want)
		}
	}
}

func TestEndOfAPushedTunnelIsAskedAgainForTheInnerFEC(t *testing.T) {
	push := toward(2)
	push.Changes = []lspping.FECChange{{FEC: tunnel}}
	branches, asked := run(t, Options{}, func(q Question) Hop {
		if q.FECs[0] == tunnel {
			return answer(2, lspping.Egress)
		}
		return line(answer(1, lspping.FECChanged, push), answer(2, lspping.LabelSwitched, toward(9)), answer(9, lspping.Egress))(q)
	})
	expectRoutes(t, branches, "1 2 9")
	if len(asked) != 4 || len(asked[1].FECs) != 2 || asked[2].TTL != 2 || !slices.Equal(asked[2].FECs, target) {
		t.Errorf("%+v", asked)
	}
}

// fork sends the lower two of four destinations to router 2, and the others to router 3.
func fork(first Hop) func(Question) Hop {
	return func(q Question) Hop {
		return line(first, answer(2+q.Destination.As4()[3]/2, lspping.LabelSwitched, toward(9)), answer(9, lspping.Egress))(q)
	}
}

func TestEachBranchGetsItsDestinationsWithOrWithoutMultipathInformation(t *testing.T) {
	all := destinations(4)
	for questions, first := range map[int]Hop{
		5: answer(1, lspping.LabelSwitched, toward(2, all[:2]...), toward(3, all[2:]...)),
		7: answer(1, lspping.LabelSwitched, toward(2), toward(3)),
	} {
		branches, asked := run(t, Options{Destinations: all}, fork(first))
		expectRoutes(t, branches, "1 2 9", "1 3 9")
		if len(asked) != questions || !slices.Equal(branches[0].Destinations, all[:2]) || !slices.Equal(branches[1].Destinations, all[2:]) {
			t.Errorf("%d questions, want %d; %+v", len(asked), questions, branches)
		}
	}
}

func TestOneLostReplyInEachRoundMakesNoBranch(t *testing.T) {
	network, n := fork(answer(1, lspping.LabelSwitched, toward(2), toward(3))), 0
	branches, _ := run(t, Options{Destinations: destinations(4)}, func(q Question) Hop {
		n++
		if n == 2 || n == 9 { // the first of one round, and the last of the next
			return Hop{}
		}
		return network(q)
	})
	expectRoutes(t, branches, "1 2 9", "1 3 9")
}

func TestNoMoreThanMaxBranchesAreFollowed(t *testing.T) {
	all := destinations(200)
	var next []lspping.Downstream
	for _, d := range all {
		next = append(next, toward(2, d))
	}
	branches, _ := run(t, Options{Destinations: all}, line(answer(1, lspping.LabelSwitched, next...), answer(9, lspping.Egress)))
	if len(branches) != MaxBranches {
		t.Errorf("%d branches", len(branches))
	}
}
