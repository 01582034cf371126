package catalog

import (
	"reflect"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/network"
)

func TestFlowsThatCannotBeToldApartAreRefused(t *testing.T) {
	_, err := New(&network.File{Flows: []network.Flow{{Name: "web", Node: "a"}, {Name: "web", Node: "b"}}})
	if err == nil || !strings.Contains(err.Error(), `"web"`) {
		t.Errorf("the error is %v", err)
	}
}

func TestRoutesKeepTheFilesOrder(t *testing.T) {
	route := Route{Links: []int{2}}
	for _, row := range []struct {
		link  int
		share float64
		want  Route
	}{
		{0, 1, Route{Links: []int{0, 2}}},
		{1, 0.5, Route{Links: []int{0, 1, 2}, Shares: []float64{1, 0.5, 1}}},
		{0, 0, Route{Links: []int{1, 2}, Shares: []float64{0.5, 1}}},
		{1, 1, Route{Links: []int{1, 2}}},
	} {
		route = route.With(&Link{Position: row.link}, row.share)
		if !reflect.DeepEqual(route, row.want) {
			t.Fatalf("with %v of link %d the route is %+v, want %+v", row.share, row.link, route, row.want)
		}
	}
}
