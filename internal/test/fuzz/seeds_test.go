package fuzz

import (
	"reflect"
	"strings"
	"testing"

	"github.com/lspoam/lspoam/internal/test/wiretest"
)

// Seeds, worked out from the specifications.
const (
	control    = "20c0 0318 00000001 00000002 00002710 00002710 00000000"
	keyed      = "20c4 0334 00000001 00000002 00002710 00002710 00000000 051c0700 00000009 0000000000000000000000000000000000000000"
	password   = "2044 031d 00000001 00000000 000f4240 00002710 00000000 010507 6869"
	echoHeader = "0001 0001 01 02 00 00 00000001 00000007 41f6d1a0 00012345 00000000 00000000"
	rfc7759    = `f8000000 0064 0028 2d800000 0065 0004 80000001 0066 000c 00002710 00002710 00000000 0067 0004 05070000
		0190 0008 c0000201 00070001
		00c8 002c 40000000 00c9 0010 30000000 000003e8 0000000a 00000005 00ca 0010 30000000 000003e8 0000000a 00000014 012c 0004 e0000001`
	draft01 = `c0000000 0001 002c 3d800000 0001 0004 80000001 0002 0010 00002710 00002710 00000000 03000000 0003 0008 c0000201 00070001`
	lspMEP  = "0001 000c 00000000 c0000201 0007 0001"
	alarm   = "10 01 02 01 10 0108 c0000201 00000001 0204 00000007"
	loss    = `0c 00 0038 83000000 00000140 0000000100000002 0000000000000005 0000000000000000 0000000000000000 0000000000000000 0202 0000`
	delay   = `04 00 0032 33300000 00000140 0000000100000002 0000000000000000 0000000000000000 0000000000000000 0204 00000064`
)

var (
	fecTexts = strings.Fields(`ldp:192.0.2.2/32 bgp:2001:db8::/48 generic:10.0.0.0/8+nil:0 rsvp:endpoint=192.0.2.2,tunnel=7,ext=192.0.2.1,sender=192.0.2.1,lsp=1
		vpn:rd=65000:1,prefix=203.0.113.0/24 l2vpn:rd=192.0.2.1:1,src-ve=1,dst-ve=2,type=19 pwid:src=192.0.2.1,dst=192.0.2.2,id=42,type=5
		genpw:src=192.0.2.1,dst=192.0.2.2,type=5,agi=1:0000fde800000001,saii=1:00000001,taii=1:00000002
		static-lsp:src=192.0.2.1,src-tunnel=7,dst=192.0.2.2,dst-tunnel=9,lsp=1,src-global=3 static-pw:service=1,src=192.0.2.1,src-ac=1,dst=192.0.2.2,dst-ac=2
		sr-ospf:192.0.2.2/32 sr-adj:local-id=7,remote-id=9 sr-isis-adj:local=198.51.100.1,remote=198.51.100.2,from=0000.0000.0001,to=0000.0000.0002`)
	echoTLVs = []string{
		"0001 000c 0001 0005 c0000202 20000000 000f 0004 80000001", "0003 0004 02aabbcc 000a 0004 28000000 0005 0004 00000009 0009 0008 0063 0001 ff000000",
		"000d 0008 00000000 c0000201 000e 0008 00000000 c0000202 4000 000c 0001 0005 c0000201 20000000",
		"0014 0034 05dc0100 c0000202 c0000202 0000 0024 0002 0004 00064103 0001 000c 08 0008 00 7f000000 ff000000 0003 0008 02000000 00000000",
		"0002 0014 05dc0100 c0000202 c0000202 00000000 00064103", "0007 0010 01000000 c0000202 c0000202 00064101",
	}
)

// fuzzBytes runs check on inputs that grow from those seeds.
func fuzzBytes(f *testing.F, check func(*testing.T, []byte), seeds ...string) {
	for _, seed := range seeds {
		f.Add(wiretest.Hex(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) { wiretest.Bounded(t, len(b), 0, 1000, func() { check(t, b) }) })
}

// roundTrip wants whatever decodes to be the same after it has been encoded and decoded again.
func roundTrip[T any, W []byte | string](t *testing.T, input W, decode func(W) (T, error), encode func(T) (W, error)) {
	t.Helper()
	first, err := decode(input)
	if err != nil {
		return
	}
	wire, err := encode(first)
	if err != nil {
		t.Fatalf("%+v cannot be encoded: %v", first, err)
	}
	if second, err := decode(wire); err != nil || !reflect.DeepEqual(first, second) {
		t.Fatalf("%+v became %+v by way of %q: %v", first, second, wire, err)
	}
}

func appended[T any](method func(*T, []byte) []byte) func(T) ([]byte, error) {
	return func(v T) ([]byte, error) { return method(&v, nil), nil }
}

func printed[T interface{ String() string }](v T) (string, error) { return v.String(), nil }
