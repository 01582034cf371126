package rounds

import (
	"reflect"
	"testing"

	"github.com/fairway-net/fairway/solver"
)

// distinct gives every field a value of its own.
func distinct[T solver.Quote | solver.Demand]() (value T) {
	fields := reflect.ValueOf(&value).Elem()
	for i := range fields.NumField() {
		fields.Field(i).SetFloat(float64(i) + 1.5)
	}
	return value
}

// A field that the solver gains needs a place in a new revision of the format.
func TestMessagesCarryAllOfTheSolversFields(t *testing.T) {
	if d := distinct[solver.Demand](); demandFromWire(new(demandToWire("l", d))) != d {
		t.Errorf("%+v is sent as %+v", d, demandToWire("l", d))
	}
	if q := distinct[solver.Quote](); quoteFromWire(new(quoteToWire("l", q))) != q {
		t.Errorf("%+v is sent as %+v", q, quoteToWire("l", q))
	}
}
