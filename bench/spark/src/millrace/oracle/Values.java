package millrace.oracle;

import static java.util.stream.Collectors.joining;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.spark.api.java.Optional;
import org.apache.spark.api.java.function.Function;
import scala.Tuple2;

/**
 * JavaScript's values on the JVM; the twin of test/spark/values.ts. Numbers are Longs. An array of two is always a
 * Tuple2 and any other a List, so that what is equal there is equal here.
 */
final class Values {
  enum Constant { NULL, NONE }

  static Object array(Object... items) {
    return items.length == 2 ? new Tuple2<>(items[0], items[1]) : new ArrayList<>(Arrays.asList(items));
  }

  static List<Object> items(Object array) {
    return array instanceof Tuple2<?, ?> pair ? List.of(pair._1(), pair._2()) : new ArrayList<>((List<?>) array);
  }

  @SuppressWarnings("unchecked")
  static Tuple2<Object, Object> pair(Object record) {
    return (Tuple2<Object, Object>) record;
  }

  static List<Object> allOf(Iterable<?> values) {
    var all = new ArrayList<>();
    values.forEach(value -> all.add(of(value)));
    return all;
  }

  /** Brings what Jackson or Spark made into the form above. */
  static Object of(Object value) {
    if (value == null) return Constant.NULL;
    if (value instanceof Number number) return number.longValue();
    if (value instanceof Optional<?> option) return option.isPresent() ? of(option.get()) : Constant.NONE;
    if (value instanceof Tuple2<?, ?> pair) return array(of(pair._1()), of(pair._2()));
    if (value instanceof Iterable<?> values) return array(allOf(values).toArray());
    if (value instanceof Map<?, ?> fields) {
      var sorted = new TreeMap<Object, Object>();
      fields.forEach((name, field) -> sorted.put(name, of(field)));
      return sorted;
    }
    return value;
  }

  /** One reference for all uses: deserialising mixes up references to a method that differ only in their types. */
  static <T> Function<T, Object> converter() {
    return Values::of;
  }

  static String show(Object value) {
    if (value instanceof Constant) return value == Constant.NULL ? "null" : "None";
    if (value instanceof String) return "'" + value + "'";
    if (value instanceof Number || value instanceof Boolean) return value.toString();
    if (value instanceof Map<?, ?> fields) {
      return fields.entrySet().stream().map(e -> e.getKey() + ":" + show(e.getValue())).collect(joining(",", "{", "}"));
    }
    return items(value).stream().map(Values::show).collect(joining(",", "[", "]"));
  }

  static long weigh(Object value) {
    return value instanceof Long number ? number : show(value).chars().reduce(0, (hash, c) -> (hash * 31 + c) % 1009);
  }
}
