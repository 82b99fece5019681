package millrace.oracle;

import static millrace.oracle.Values.array;
import static millrace.oracle.Values.items;
import static millrace.oracle.Values.pair;
import static millrace.oracle.Values.show;
import static millrace.oracle.Values.weigh;

import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.Iterator;
import java.util.List;
import millrace.oracle.Pipeline.Step;
import millrace.oracle.Values.Constant;
import org.apache.spark.api.java.function.FlatMapFunction;
import org.apache.spark.api.java.function.Function;
import org.apache.spark.api.java.function.Function2;
import org.apache.spark.streaming.State;

/** The callbacks that a step can name; the twin of test/spark/functions.ts. */
final class Functions {
  private static final List<Object> FALSY = List.of(0L, "", false, Constant.NULL);

  static Function<Object, Object> mapper(Step step, long time) {
    return switch (step.fn()) {
      case "same" -> value -> value;
      case "weigh" -> Values::weigh;
      case "show" -> Values::show;
      case "positive" -> value -> choice(value, 9) + 1L;
      case "stamp" -> value -> array(value, time);
      case "rekey" -> value -> array(Values.of(step.records().get(choice(value, step.records().size()))), weigh(value));
      case "widenKey" -> record -> array(array(pair(record)._1(), choice(record, 2) == 0), pair(record)._2());
      case "textKey" -> value -> array(show(value), weigh(value));
      case "overwrite" -> record -> array(pair(record)._1(), weigh(pair(record)._2()) + 1);
      case "sort" -> Functions::sort;
      case "sortBoth" -> sides -> array(sort(pair(sides)._1()), sort(pair(sides)._2()));
      default -> throw unknown(step);
    };
  }

  static FlatMapFunction<Object, Object> expander(Step step) {
    return switch (step.fn()) {
      case "repeat" -> value -> Collections.nCopies(choice(value, 3), value).iterator();
      case "withWeight" -> value -> List.of(value, weigh(value)).iterator();
      default -> throw unknown(step);
    };
  }

  static Function<Object, Boolean> predicate(Step step) {
    return switch (step.fn()) {
      case "most" -> value -> choice(value, 4) != 0;
      case "half" -> value -> choice(value, 2) == 0;
      case "nonZero" -> record -> weigh(pair(record)._2()) != 0;
      default -> throw unknown(step);
    };
  }

  static Function2<Object, Object, Object> reducer(Step step) {
    return switch (step.fn()) {
      case "sum" -> Functions::add;
      case "max" -> (a, b) -> Math.max(weigh(a), weigh(b));
      case "concat" -> (a, b) -> text(a) + text(b);
      default -> throw unknown(step);
    };
  }

  static Function2<Integer, Iterator<Object>, Iterator<Object>> partitionMapper(Step step) {
    return switch (step.fn()) {
      case "each" -> (partition, records) -> drain(records).stream().<Object>map(Values::weigh).iterator();
      case "index" -> (partition, records) -> List.<Object>of((long) partition).iterator();
      case "label" -> (partition, records) -> List.of(array((long) partition, Values.of(drain(records)))).iterator();
      default -> throw unknown(step);
    };
  }

  static Object add(Object a, Object b) {
    return weigh(a) + weigh(b);
  }

  static Object subtract(Object a, Object b) {
    return weigh(a) - weigh(b);
  }

  static Object append(Object list, Object value) {
    return appendAll(list, array(value));
  }

  static Object appendAll(Object list, Object more) {
    var all = new ArrayList<>(items(list));
    all.addAll(items(more));
    return array(all.toArray());
  }

  /** For updateStateByKey. NONE stands for no state, going in and coming out. */
  static Object update(Step step, List<Object> values, Object state, Object key, long time) {
    long total = (state == Constant.NONE ? 0 : weigh(state)) + values.stream().mapToLong(Values::weigh).sum();
    return switch (step.fn()) {
      case "total" -> total;
      case "dropIdle" -> values.isEmpty() ? Constant.NONE : total;
      case "dropSome" -> choice(total, 3) == 0 ? Constant.NONE : total + 1;
      case "falsy" -> FALSY.get(choice(array(state, total), FALSY.size()));
      case "keyAndTime" -> array(key, time, total);
      case "history" -> array(weigh(state), Values.of(values));
      default -> throw unknown(step);
    };
  }

  /** For mapWithState. NONE emits nothing. */
  static Object track(Step step, Object key, Object value, State<Object> state, long time) {
    if (state.isTimingOut()) return array(key, array("timed out", value, state.get(), time));
    Object before = state.exists() ? state.get() : Constant.NONE;
    long total = (state.exists() ? weigh(before) : 0) + weigh(value);
    switch (step.fn()) {
      case "runningSum":
        state.update(total);
        return array(key, total);
      case "session":
        state.update(total);
        if (choice(total, 3) != 0) return Constant.NONE;
        state.remove();
        return array(key, array(before, state.exists()));
      case "firstOnly":
        if (!state.exists() && choice(value, 3) != 0) state.update(value);
        return array(key, array(before, time));
      case "falsy":
        state.update(FALSY.get(choice(total, FALSY.size())));
        return before;
      default:
        throw unknown(step);
    }
  }

  static IllegalArgumentException unknown(Step step) {
    return new IllegalArgumentException("The harness does not know this step: " + step);
  }

  private static int choice(Object value, int among) {
    return Math.floorMod(weigh(value), among);
  }

  private static String text(Object value) {
    return value instanceof String string ? string : show(value);
  }

  private static Object sort(Object list) {
    return array(items(list).stream().sorted(Comparator.comparing(Values::show)).toArray());
  }

  private static List<Object> drain(Iterator<Object> records) {
    var all = new ArrayList<>();
    records.forEachRemaining(all::add);
    return all;
  }
}
