package render

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func TestTotalsShowWhatWasMeasuredAndNothingElse(t *testing.T) {
	start := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	var out strings.Builder
	Totals(&out, &api.GetTotalsResponse{})
	TotalSums(&out, &api.ListTotalsResponse{})
	if out.Len() > 0 {
		t.Errorf("%q, though nothing was measured", &out)
	}
	Totals(&out, &api.GetTotalsResponse{
		Quarters: []*api.Total{{Start: timestamppb.New(start), Suspect: true}},
		Days: []*api.Total{{
			Start: timestamppb.New(start), Delay: &api.DelayTotal{MinUs: 1000, MeanUs: 1500, MaxUs: 3000},
			Loss: &api.LossTotal{Unit: "octets", OutboundSent: 90, OutboundLost: 2, InboundSent: 80, InboundLost: 1},
		}},
	})
	const columns = " FROM OUT LOST/SENT IN LOST/SENT DELAY MIN MEAN MAX "
	from := columns + start.Local().Format(totalLayout)
	want := "15 MINUTES" + from + " - - - - - suspect 24 HOURS" + from + " 2/90 octets 1/80 octets 1ms 1.5ms 3ms"
	if got := strings.Join(strings.Fields(out.String()), " "); got != want {
		t.Errorf("%s\nwant\n%s", got, want)
	}
}
