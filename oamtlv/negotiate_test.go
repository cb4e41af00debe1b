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

// measuring asks for loss, delay and faults of an egress that runs all but direct loss.
func measuring(change func(*Config)) func(*Config, *Capabilities) {
	return func(r *Config, c *Capabilities) {
		r.Functions |= Loss | Delay | Fault
		c.InferredLoss, c.Delay, c.Fault, c.MinQueryInterval = true, true, true, 100*ms
		change(r)
	}
}

// verifying asks for CV of an egress that runs it.
func verifying(change func(*Config)) func(*Config, *Capabilities) {
	return func(r *Config, c *Capabilities) {
		r.Functions, r.Source, r.BFD.GACh = CC|CV, &MEPID{1, 7, 1}, true
		c.CV, c.GACh = true, true
		change(r)
	}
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
		"CV without a MEP-ID":  {verifying(func(r *Config) { r.Source = nil }), 0, 1},
		"CV without CC":        {verifying(func(r *Config) { r.Functions = CV }), 0, 1},
		"independent over UDP": {func(r *Config, _ *Capabilities) { r.BFD.Unidirectional = true }, 22, 0},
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
		"direct delay":         {measuring(func(r *Config) { r.Modes = DirectDelay }), 26, 0},
		"direct loss":          {measuring(func(r *Config) { r.Modes = DirectLoss }), 27, 0},
		"direct by the E flag": {measuring(func(r *Config) { r.Loss = &Measurement{TimestampFormat: 3, ExcludeGACh: true} }), 0, 16},
		"delay variation":      {measuring(func(r *Config) { r.Modes = DelayVariation }), 0, 0},
		"dyadic":               {measuring(func(r *Config) { r.Modes = Dyadic }), 29, 0},
		"loopback":             {measuring(func(r *Config) { r.Modes = Loopback }), 30, 0},
		"combined":             {measuring(func(r *Config) { r.Modes = Combined }), 31, 0},
		"timestamp format":     {measuring(func(r *Config) { r.Delay = &Measurement{TimestampFormat: 1} }), 25, 0},
		"querier context":      {measuring(func(r *Config) { r.Loss = &Measurement{TimestampFormat: 3, QuerierCounter: true} }), 34, 16},
		"measurement version":  {measuring(func(r *Config) { r.Delay = &Measurement{TimestampFormat: 3, Version: 1} }), 34, 16},
		"client signal":        {measuring(func(r *Config) { r.Fault = &FaultSignals{CSF: true} }), 32, 16},
		"long refresh":         {measuring(func(r *Config) { r.Fault = &FaultSignals{SetRefresh: true, Refresh: 21 * time.Second} }), 32, 16},
		"no BFD at all":        {measuring(func(r *Config) { r.Functions, r.BFD = Delay, nil }), 0, 0},
		"sub-TLV without flag": {func(r *Config, _ *Capabilities) { r.Fault, r.Loss = &FaultSignals{}, &Measurement{} }, 0, 0},
		"first of two modes":   {measuring(func(r *Config) { r.Modes = DirectDelay | DirectLoss }), 26, 0},
		"first of three modes": {measuring(func(r *Config) { r.Modes = Dyadic | Loopback | Combined }), 29, 0},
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
		"other mode":       func(r *Config) { r.BFD.Unidirectional = true },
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
			egress.Mode != bfd.Coordinated, ingress.Mode != bfd.Coordinated,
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

// agree runs a request through both ends, and both ways over the wire.
func agree(t *testing.T, d Dialect, request *Config, caps Capabilities) (ingress, egress Agreement) {
	t.Helper()
	carry := func(c *Config) *Config {
		raw, err := Encode(d, c)
		if err == nil {
			c, err = Decode(d, raw.Value)
		}
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	egress, reply, refusal := Negotiate(d, carry(request), caps)
	if refusal != nil {
		t.Fatal(refusal)
	}
	ingress, err := Conclude(d, request, carry(reply), bfd.Timers{DesiredMinTx: 20 * ms, RequiredMinRx: 20 * ms, DetectMult: 5}, egress.Encap)
	if err != nil {
		t.Fatal(err)
	}
	return ingress, egress
}

func TestBothEndsRunTheRaisedIntervalsAndTheThresholds(t *testing.T) {
	for _, d := range []Dialect{Draft01, RFC7759} {
		request, caps := goodRequest(), goodCaps()
		measuring(func(r *Config) {
			r.Modes = DirectLoss
			r.Loss = &Measurement{Interval: 10 * ms, LossThreshold: 5, TimestampFormat: 3, ExcludeGACh: true}
			r.Delay = &Measurement{Interval: time.Minute, DelayThreshold: 8 * ms, TimestampFormat: 3}
			r.Fault = &FaultSignals{Enable: true, AIS: true, LKR: true, SetRefresh: true}
		})(request, &caps)
		caps.DirectLoss = true
		ingress, egress := agree(t, d, request, caps)
		for _, e := range []Extras{ingress.Extras, egress.Extras} {
			if e.Modes != DirectLoss || e.Loss.Interval != 100*ms || e.Loss.LossThreshold != 5 || e.Loss.PerClass ||
				e.Delay.Interval != time.Minute || e.Delay.DelayThreshold != 8*ms || e.Fault.Refresh != time.Second || !e.Fault.LKR {
				t.Errorf("%v: %+v\n%+v\n%+v", d, e.Loss, e.Delay, e.Fault)
			}
		}
		if request.Loss.Interval != 10*ms {
			t.Errorf("%v: the request was changed", d)
		}
	}
}

func TestFlagWithoutItsSubTLVTakesTheDefaults(t *testing.T) {
	for _, d := range []Dialect{Draft01, RFC7759} {
		request, caps := goodRequest(), goodCaps()
		measuring(func(*Config) {})(request, &caps)
		_, e := agree(t, d, request, caps)
		if e.Modes != 0 || e.Loss.Interval != 100*ms || e.Loss.TestInterval != 10*ms || !e.Loss.PerClass || e.Loss.LossThreshold != NoLossThreshold ||
			e.Delay.Interval != time.Second || e.Delay.DelayThreshold != 0 || *e.Fault != *DefaultFaults() {
			t.Errorf("%v: %+v\n%+v\n%+v", d, e.Loss, e.Delay, e.Fault)
		}
	}
}

func TestIndependentModeMakesASourceAndASink(t *testing.T) {
	for _, d := range []Dialect{Draft01, RFC7759} {
		for _, inBFD := range []bool{false, true} {
			request, caps := goodRequest(), goodCaps()
			b := request.BFD
			b.GACh, b.Unidirectional, b.NegotiateInBFD, b.Symmetric, b.Timers.Rx = true, true, inBFD, false, 0
			caps.GACh, caps.CameOnGACh = true, true
			source, sink := agree(t, d, request, caps)
			if source.Mode != bfd.Source || source.Timers != (bfd.Timers{DesiredMinTx: 20 * ms, DetectMult: 5}) ||
				sink.Mode != bfd.Sink || sink.Timers.DesiredMinTx != time.Second || sink.Timers.RequiredMinRx > 20*ms {
				t.Errorf("%v: %+v\n%+v", d, source, sink)
			}
		}
	}
}
