package wire

import (
	"math"
	"reflect"
	"testing"
)

func TestRefusesBadMessages(t *testing.T) {
	price := func(p float64) []byte {
		return (&Message{Kind: Prices, Quotes: []LinkQuote{{Link: "core", Price: p}}}).Encode(nil)
	}
	bad := map[string][]byte{
		"NaN":            price(math.NaN()),
		"infinity":       price(math.Inf(1)),
		"negative":       price(-1),
		"later version":  append([]byte{version + 1}, price(1)[1:]...),
		"trailing bytes": append(price(1), 0),
		"unknown kind":   (&Message{Kind: 99}).Encode(nil),
		"huge round":     (&Message{Kind: Prices, Round: math.MaxUint64}).Encode(nil),
	}
	for name, data := range bad {
		if m, err := Decode(data); err == nil {
			t.Errorf("%s: accepted as %+v", name, m)
		}
	}
	for _, row := range released {
		data := row.message.Encode(nil)
		for length := range data {
			if _, err := Decode(data[:length]); err == nil {
				t.Errorf("accepted the first %d bytes of %+v", length, row.message)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, row := range released {
		f.Add(row.message.Encode(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Decode(data)
		if err != nil {
			return
		}
		if again, err := Decode(m.Encode(nil)); err != nil || !reflect.DeepEqual(again, m) {
			t.Errorf("%+v came back as %+v, %v", m, again, err)
		}
	})
}
