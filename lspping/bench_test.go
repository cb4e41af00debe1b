package lspping

import "testing"

func BenchmarkAppendRequest(b *testing.B) {
	fecs, err := ParseFECStack("rsvp:endpoint=192.0.2.2,tunnel=7,ext=192.0.2.1,sender=192.0.2.1,lsp=9")
	if err != nil {
		b.Fatal(err)
	}
	m := Message{Type: Request, TLVs: []TLV{fecs, BFDDiscriminator(1), RawTLV{27, make([]byte, 32)}}}
	b.ReportAllocs()
	for b.Loop() {
		if _, err := m.Append(nil); err != nil {
			b.Fatal(err)
		}
	}
}
