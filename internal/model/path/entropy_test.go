package path

import (
	"testing"

	"github.com/lspoam/lspoam/mpls"
)

func TestEntropyLabelIsNeverReservedAndEndsAsTheAddressDoes(t *testing.T) {
	for block := range 1 << 16 {
		first := Entropy{Host: [3]byte{byte(block >> 8), byte(block), 0}}.Label()
		last := Entropy{Host: [3]byte{byte(block >> 8), byte(block), 255}}.Label()
		if first < mpls.MinLabel || last > mpls.MaxLabel || first%256 != 0 || last != first+255 {
			t.Fatalf("the block %#x has the labels %d to %d", block, first, last)
		}
	}
}
