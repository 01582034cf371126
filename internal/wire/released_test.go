package wire

import (
	"encoding/hex"
	"fmt"
	"reflect"
	"testing"
)

// The bytes here are those that the first release makes. They must never change: a new field
// or kind belongs to a new revision, and gets rows of its own.
const releasedHeader = "0103abcdef017310203040090a0b0c0dac0201020305021112131421222324808080808020"

func withHeader(m Message) Message {
	m.Ask, m.FastRounds, m.FileDigest, m.Method, m.PathsDigest, m.Epoch = true, 3, 0xabcdef01, 's', 0x10203040, 9
	m.Boot, m.Seq, m.AckBoot, m.Ack = 0x0a0b0c0d, 300, 0x01020305, 2
	m.Clock, m.Echo, m.Round = 0x11121314, 0x21222324, 1<<40
	return m
}

var released = []struct {
	kind    byte
	message Message
	body    string
}{
	{1, Message{Kind: Prices, Counted: 5, Quotes: []LinkQuote{{Link: "core", Price: 0.1, Scale: 1.1, Growth: 2.5}, {Link: "edge"}}},
		"050204636f7265033fb999999999999a3ff199999999999a014004000004656467650000"},
	{2, Message{Kind: Report, NewestRound: 6, Demands: []LinkDemand{{
		Link: "core", Load: 1.1, Reserved: 2.2, Slope: 3.5, Held: 4.5, Drift: 5.5, Average: 6.6, Granted: 7.7, Allowed: 8.5, Sent: 9.5,
	}}}, "060104636f72650f3ff199999999999a400199999999999a401a666666666666401ecccccccccccd1f400c000040120000401600004021000040230000"},
	{3, Message{Kind: Goodbye}, ""},
	{4, Message{Kind: Observations, Observations: []LinkObservation{{
		Link: "core", WholePeriod: true, Flows: []FlowObservation{{Flow: IDOf("web"), Rate: 1e9}, {Flow: IDOf("idle"), Absent: true}},
	}}}, "0104636f726501025ea0e11948721ef1008094ebdc039e9b04c54923ae130100"},
	{5, Message{Kind: Routes, Routes: []Route{{Flow: IDOf("web"), Hops: []Hop{{Link: "core", Share: 0.3}}}, {Flow: IDOf("idle")}}},
		"025ea0e11948721ef10104636f7265013fd33333333333339e9b04c54923ae1300"},
	{6, Message{
		Kind: Orders, Orders: []Order{{Flow: 7, Serial: 3, Rate: 1.1, Gain: 2.2, Cut: 3.3}},
		Averages: []Average{{Flow: 8, Mbit: 4.4, Price: 5.5}}, Quotes: []LinkQuote{{Link: "core", Price: 0.1}},
	}, "01000000000000000703073ff199999999999a400199999999999a400a66666666666601000000000000000803401199999999999a40160000000000000104636f7265013fb999999999999a00"},
	{7, Message{
		Kind: Replies, Replies: []Reply{{Serial: 3, Rate: 1.1, Min: 2.2, Bound: 3.3}},
		HasState: true, Capacities: []LinkCapacity{{Link: "core", Mbit: 9.9}}, FlowDemands: []FlowDemand{{Flow: 7, Mbit: 4.4}},
	}, "0103073ff199999999999a400199999999999a400a6666666666660101000000000000000701401199999999999a0104636f7265014023cccccccccccd"},
	{8, Message{Kind: Beacon}, ""},
}

func TestReleasedBytes(t *testing.T) {
	for _, row := range released {
		m, want := withHeader(row.message), fmt.Sprintf("01%02x", row.kind)+releasedHeader+row.body
		if got := hex.EncodeToString(m.Encode(nil)); got != want {
			t.Errorf("kind %d is written as\n%s, and was released as\n%s", row.kind, got, want)
		}
		data, _ := hex.DecodeString(want)
		if got, err := Decode(data); err != nil || !reflect.DeepEqual(*got, m) {
			t.Errorf("kind %d is read as %+v, %v\nwant %+v", row.kind, got, err, m)
		}
	}
}

// setAll gives every field a value, and every list an item.
func setAll(v reflect.Value) {
	switch {
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			setAll(v.Field(i))
		}
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		setAll(v.Index(0))
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.Kind() == reflect.String:
		v.SetString("a")
	case v.CanFloat():
		v.SetFloat(1)
	default:
		v.SetUint(1)
	}
}

// The rows above leave a new field empty, so they cannot show that it is kept from an agent
// that would refuse it. These are the lengths of each kind with everything filled in.
func TestAReleasedAgentIsSentNothingNew(t *testing.T) {
	for kind, want := range map[Kind]int{Prices: 59, Report: 91, Goodbye: 33, Observations: 48, Routes: 54, Orders: 119, Replies: 91, Beacon: 33} {
		for _, receiver := range []BootID{NewBootID(First, 7), 0} {
			var m Message
			setAll(reflect.ValueOf(&m).Elem())
			m.Kind, m.Boot, m.AckBoot = kind, NewBootID(Current, 7), receiver
			if got := len(m.Encode(nil)); got != want {
				t.Errorf("kind %d takes %d bytes for boot ID %d, where the first release reads %d", kind, got, receiver, want)
			}
		}
	}
}

func TestBootIDsCarryTheRevision(t *testing.T) {
	for boot, want := range map[BootID]Revision{0: First, 1: First, 0xffffffff: First, 0x12345605: First, 0x12345604: PathsByName, 0x12345606: 3} {
		if got := boot.Revision(); got != want {
			t.Errorf("boot ID %#x is of revision %d, want %d", boot, got, want)
		}
	}
	for _, random := range []uint32{0, 1, 0xffffffff, 0x5a5a5a5a} {
		for revision := First; revision <= Current+1; revision++ {
			if boot := NewBootID(revision, random); boot == 0 || boot.Revision() != revision {
				t.Errorf("revision %d and %#x give boot ID %#x", revision, random, boot)
			}
		}
	}
}

func TestWhatALaterRevisionAddsIsPassedOver(t *testing.T) {
	for _, row := range []struct {
		sender, receiver Revision
		accepted         bool
	}{
		{Current + 1, Current + 1, true}, // It was meant for the receiver's last run.
		{Current + 1, Current, false},
		{Current, Current + 1, false},
		{First, First, false},
	} {
		m := withHeader(released[0].message)
		m.Boot, m.AckBoot = NewBootID(row.sender, 1<<20), NewBootID(row.receiver, 1<<21)
		got, err := Decode(append(m.Encode(nil), "a new field"...))
		if (err == nil) != row.accepted || err == nil && !reflect.DeepEqual(*got, m) {
			t.Errorf("%+v: a new field gave %+v, %v", row, got, err)
		}
		m.Kind = 99
		if _, err := Decode(append(m.Encode(nil), "its fields"...)); (err == nil) != row.accepted {
			t.Errorf("%+v: a new kind gave %v", row, err)
		}
	}
}
