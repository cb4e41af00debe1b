package oamtlv

import (
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
)

func goodRequest() *Config {
	return &Config{Functions: CC, BFD: &BFD{
		Version: 1, Symmetric: true, UDP: true, Discriminator: 1, Timers: &Timers{Tx: 20 * ms, Rx: 20 * ms, DetectMult: 5},
	}}
}

func goodCaps() Capabilities {
	return Capabilities{
		Discriminator: 2, MinInterval: 10 * ms, DetectMult: 3, UDP: true,
		MEPID: &MEPID{2, 9, 1}, Keys: map[bfd.KeyID]bfd.AuthType{7: bfd.KeyedSHA1},
	}
}

func withAuth(r *Config, typ bfd.AuthType, id bfd.KeyID) {
	r.BFD.Integrity, r.BFD.Auth = true, &Auth{typ, id}
}

func TestEachRefusalHasItsDialectsCode(t *testing.T) {
	for name, tc := range map[string]struct {
		change     func(*Config, *Capabilities)
		rfc, draft lspping.ReturnCode
	}{
		"nothing wrong":        {func(*Config, *Capabilities) {}, 0, 0},
		"no BFD Configuration": {func(r *Config, _ *Capabilities) { r.BFD = nil }, 1, 1},
		"no discriminator":     {func(r *Config, _ *Capabilities) { r.BFD.Discriminator = 0 }, 1, 1},
		"no timers":            {func(r *Config, _ *Capabilities) { r.BFD.Timers = nil }, 1, 1},
		"unequal with S":       {func(r *Config, _ *Capabilities) { r.BFD.Timers.Rx++ }, 1, 1},
		"zero multiplier":      {func(r *Config, _ *Capabilities) { r.BFD.Timers.DetectMult = 0 }, 0, 1},
		"version":              {func(r *Config, _ *Capabilities) { r.BFD.Version = 0 }, 21, 16},
		"no return direction":  {func(r *Config, c *Capabilities) { r.BFD.GACh, r.BFD.UDP, c.CameOnGACh = true, false, true }, 22, 16},
		"no IP":                {func(_ *Config, c *Capabilities) { c.UDP = false }, 22, 16},
		"CV": {func(r *Config, c *Capabilities) {
			r.Functions |= CV
			r.Source, r.BFD.GACh, c.GACh = &MEPID{}, true, true
		}, 22, 16},
		"unidirectional":       {func(r *Config, _ *Capabilities) { r.BFD.Unidirectional = true }, 22, 16},
		"echo":                 {func(r *Config, _ *Capabilities) { r.BFD.Timers.Echo = ms }, 22, 17},
		"auth required":        {func(_ *Config, c *Capabilities) { c.RequireAuth = true }, 23, 16},
		"integrity is no key":  {func(r *Config, c *Capabilities) { r.BFD.Integrity, c.RequireAuth = true, true }, 23, 16},
		"unknown type":         {func(r *Config, _ *Capabilities) { withAuth(r, 6, 8) }, 23, 16},
		"key of another type":  {func(r *Config, _ *Capabilities) { withAuth(r, bfd.KeyedMD5, 7) }, 23, 16},
		"unknown key":          {func(r *Config, _ *Capabilities) { withAuth(r, bfd.KeyedSHA1, 8) }, 24, 16},
		"delay":                {func(r *Config, _ *Capabilities) { r.Functions |= Delay }, 26, 16},
		"loss":                 {func(r *Config, _ *Capabilities) { r.Functions = Loss }, 27, 16},
		"throughput":           {func(r *Config, _ *Capabilities) { r.Functions |= Throughput }, 27, 16},
		"faults":               {func(r *Config, _ *Capabilities) { r.Functions |= Fault }, 32, 16},
		"contradiction":        {func(r *Config, _ *Capabilities) { r.Functions |= Loss; r.Delay = &Measurement{} }, 34, 16},
		"sub-TLV without flag": {func(r *Config, _ *Capabilities) { r.Fault, r.Loss = &FaultSignals{}, &Measurement{} }, 0, 0},
		"first of two":         {func(r *Config, _ *Capabilities) { r.Functions |= Fault; r.BFD.Version = 2 }, 21, 16},
	} {
		for d, want := range map[Dialect]lspping.ReturnCode{RFC7759: tc.rfc, Draft01: tc.draft} {
			request, caps := goodRequest(), goodCaps()
			tc.change(request, &caps)
			var got lspping.ReturnCode
			if _, _, refusal := Negotiate(d, request, caps); refusal != nil {
				got = refusal.Code
			}
			if _, named := RefusalName(d, got); got != want || named != (got > 2) {
				t.Errorf("%s in %v: code %d, want %d", name, d, got, want)
			}
		}
	}
}

func TestEgressRaisesIntervalToItsMinimum(t *testing.T) {
	for _, tc := range []struct {
		symmetric bool
		asked     Timers
		reply     *Timers
		runs      bfd.Timers
	}{
		{true, Timers{Tx: 20 * ms, Rx: 20 * ms}, nil, bfd.Timers{DesiredMinTx: 20 * ms, RequiredMinRx: 20 * ms, DetectMult: 3}},
		{true, Timers{Tx: 3 * ms, Rx: 3 * ms}, &Timers{Tx: 10 * ms, Rx: 10 * ms}, bfd.Timers{DesiredMinTx: 10 * ms, RequiredMinRx: 10 * ms, DetectMult: 3}},
		{false, Timers{Tx: 3 * ms, Rx: 50 * ms, DetectMult: 5}, &Timers{Tx: 50 * ms, Rx: 10 * ms, DetectMult: 5}, bfd.Timers{DesiredMinTx: 50 * ms, RequiredMinRx: 10 * ms, DetectMult: 5}},
	} {
		request := goodRequest()
		request.BFD.Symmetric, request.BFD.Timers = tc.symmetric, &tc.asked
		agreed, reply, _ := Negotiate(RFC7759, request, goodCaps())
		if agreed.Timers != tc.runs || !reflect.DeepEqual(reply.BFD.Timers, tc.reply) {
			t.Errorf("%+v: runs %+v, replies %+v", tc.asked, agreed.Timers, reply.BFD.Timers)
		}
	}
}

func TestGAChWinsWhenThereIsAReturnDirection(t *testing.T) {
	for possible, want := range map[bool]Encap{true: GACh, false: UDP} {
		request, caps := goodRequest(), goodCaps()
		request.BFD.GACh, caps.GACh = true, possible
		agreed, reply, _ := Negotiate(RFC7759, request, caps)
		if agreed.Encap != want || reply.BFD.GACh != possible || reply.BFD.UDP == possible {
			t.Errorf("G-ACh possible %v: %v, %+v", possible, agreed.Encap, reply.BFD)
		}
	}
}

func TestKeyWithoutTheIntegrityFlagCountsOnlyInTheDraft(t *testing.T) {
	for d, want := range map[Dialect]bool{Draft01: true, RFC7759: false} {
		request := goodRequest()
		request.BFD.Auth = &Auth{bfd.KeyedSHA1, 7}
		if agreed, _, _ := Negotiate(d, request, goodCaps()); (agreed.Auth != nil) != want {
			t.Errorf("%v: %+v", d, agreed)
		}
	}
}

func TestIngressRejectsAReplyThatChangesTheTerms(t *testing.T) {
	for name, change := range map[string]func(*Config){
		"no BFD":           func(r *Config) { r.BFD = nil },
		"no discriminator": func(r *Config) { r.BFD.Discriminator = 0 },
		"no CC":            func(r *Config) { r.Functions = 0 },
		"other encap":      func(r *Config) { r.BFD.UDP, r.BFD.GACh = false, true },
		"no auth":          func(r *Config) { r.BFD.Integrity, r.BFD.Auth = false, nil },
		"other key":        func(r *Config) { r.BFD.Auth = &Auth{bfd.SimplePassword, 7} },
	} {
		request := goodRequest()
		withAuth(request, bfd.KeyedSHA1, 7)
		_, reply, _ := Negotiate(RFC7759, request, goodCaps())
		change(reply)
		if _, err := Conclude(RFC7759, request, reply, bfd.Timers{}, UDP); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func overTheWire(t *rapid.T, d Dialect, c *Config) *Config {
	raw, err := Encode(d, c)
	if err != nil {
		t.Fatal(err)
	}
	got, err := Decode(d, raw.Value)
	if err != nil {
		t.Fatal(err)
	}
	return got
}

func TestBothEndsAgree(t *testing.T) {
	interval := rapid.Map(rapid.Int64Range(1000, 5e6), func(us int64) time.Duration { return time.Duration(us) * time.Microsecond })
	rapid.Check(t, func(t *rapid.T) {
		d := rapid.SampledFrom([]Dialect{Draft01, RFC7759}).Draw(t, "dialect")
		encap := rapid.SampledFrom([]Encap{UDP, GACh}).Draw(t, "encap")
		own := bfd.Timers{DesiredMinTx: interval.Draw(t, "tx"), RequiredMinRx: interval.Draw(t, "rx"), DetectMult: rapid.Uint8Min(1).Draw(t, "mult")}
		b := &BFD{
			Version: 1, NegotiateInBFD: rapid.Bool().Draw(t, "N"), Symmetric: rapid.Bool().Draw(t, "S"), Integrity: rapid.Bool().Draw(t, "I"),
			GACh: encap == GACh, UDP: encap == UDP, Discriminator: bfd.Discriminator(rapid.Uint32Min(1).Draw(t, "disc")), Class: class(4),
		}
		if b.Symmetric {
			own.RequiredMinRx = own.DesiredMinTx
		}
		if !b.NegotiateInBFD {
			b.Timers = &Timers{Tx: own.DesiredMinTx, Rx: own.RequiredMinRx, DetectMult: own.DetectMult}
		}
		if b.Integrity && rapid.Bool().Draw(t, "key") {
			b.Auth = &Auth{bfd.KeyedSHA1, 7}
		}
		request := &Config{Functions: CC, BFD: b, Source: &MEPID{1, 7, 1}}
		caps := goodCaps()
		caps.MinInterval, caps.GACh, caps.CameOnGACh = interval.Draw(t, "min"), true, encap == GACh
		if caps.CV = encap == GACh && rapid.Bool().Draw(t, "CV"); caps.CV {
			request.Functions |= CV
		}

		received := overTheWire(t, d, request)
		egress, reply, refusal := Negotiate(d, received, caps)
		if refusal != nil || !reflect.DeepEqual(received, overTheWire(t, d, request)) {
			t.Fatalf("refusal %v, or the request was changed", refusal)
		}
		ingress, err := Conclude(d, request, overTheWire(t, d, reply), own, encap)
		if err != nil {
			t.Fatal(err)
		}

		e, i := egress.Timers, ingress.Timers
		switch {
		case egress.Remote != b.Discriminator || ingress.Remote != caps.Discriminator,
			*egress.RemoteMEP != *request.Source || *ingress.RemoteMEP != *caps.MEPID,
			egress.Encap != encap, egress.Functions != ingress.Functions, *egress.Class != 4,
			egress.Integrity != ingress.Integrity, !reflect.DeepEqual(egress.Auth, ingress.Auth):
			t.Fatalf("egress %+v\ningress %+v", egress, ingress)
		case b.NegotiateInBFD && (i != own || e.DesiredMinTx != caps.MinInterval || e.RequiredMinRx != caps.MinInterval),
			!b.NegotiateInBFD && (i.DesiredMinTx != e.RequiredMinRx || i.RequiredMinRx != e.DesiredMinTx),
			!b.NegotiateInBFD && (i.DesiredMinTx != max(own.DesiredMinTx, caps.MinInterval) || i.RequiredMinRx != max(own.RequiredMinRx, caps.MinInterval)):
			t.Fatalf("egress %+v, ingress %+v", e, i)
		}
	})
}
