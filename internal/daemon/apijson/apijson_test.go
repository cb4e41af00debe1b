package apijson

import (
	"testing"

	"google.golang.org/protobuf/proto"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
)

func TestJSONIsOneLineWithProtoNamesAndZeroValues(t *testing.T) {
	for want, m := range map[string]proto.Message{
		`{"last_us":0,"min_us":7,"mean_us":0,"max_us":0,"variation_us":0}`:                        &api.Series{MinUs: 7},
		`{"sent":"5","lost":"0","last_lost":"0","offered_per_second":0,"delivered_per_second":0}`: &api.Flow{Sent: 5},
		`{"label":0,"fec":"","cookie":"","any_lsp_id":false,"flow_label":false}`:                  &api.In{Label: new(uint32(0))},
		`{"reason":"a\nb","lost":[]}`: &api.Fallback{Reason: "a\nb"},
	} {
		got, err := Codec("json").Marshal(m)
		if err != nil || string(got) != want {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
		back := m.ProtoReflect().New().Interface()
		if err := Codec("json").Unmarshal(got, back); err != nil || !proto.Equal(back, m) {
			t.Errorf("%s is read as %v, %v", got, back, err)
		}
	}
}

func TestUnknownFieldIsRefused(t *testing.T) {
	if Codec("json").Unmarshal([]byte(`{"path": {"monitor": {"intervall": "1s"}}}`), new(api.AddPathRequest)) == nil {
		t.Error("a misspelt field is accepted")
	}
}

func TestEmptyBodyIsAnEmptyRequest(t *testing.T) {
	if err := Codec("json").Unmarshal(nil, new(api.GetStatsRequest)); err != nil {
		t.Error(err)
	}
}

func TestOnlyProtobufMessagesAreAccepted(t *testing.T) {
	if _, err := Codec("json").Marshal(7); err == nil || Codec("json").Unmarshal([]byte("7"), new(int)) == nil {
		t.Error("an int is taken for a message")
	}
}
