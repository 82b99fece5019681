package millrace.oracle;

import java.io.Serializable;
import java.util.ArrayList;
import java.util.List;
import millrace.IndexedInput;
import millrace.oracle.Pipeline.Step;
import millrace.oracle.Values.Constant;
import org.apache.spark.HashPartitioner;
import org.apache.spark.api.java.JavaPairRDD;
import org.apache.spark.api.java.Optional;
import org.apache.spark.api.java.function.Function4;
import org.apache.spark.streaming.Duration;
import org.apache.spark.streaming.State;
import org.apache.spark.streaming.StateSpec;
import org.apache.spark.streaming.Time;
import org.apache.spark.streaming.api.java.JavaDStream;
import org.apache.spark.streaming.api.java.JavaMapWithStateDStream;
import org.apache.spark.streaming.api.java.JavaPairDStream;
import org.apache.spark.streaming.api.java.JavaStreamingContext;
import org.apache.spark.streaming.dstream.PairDStreamFunctions;
import scala.Option;
import scala.collection.immutable.Seq;
import scala.jdk.javaapi.CollectionConverters;
import scala.reflect.ClassTag;

/** Builds a described pipeline out of Spark's own DStream operators. */
record Streams(JavaStreamingContext ssc, Pipeline pipeline, Differences differences) {
  JavaDStream<Object> build() {
    var streams = new ArrayList<JavaDStream<Object>>();
    int partitions = pipeline.partitions();
    for (var batches : pipeline.inputs()) {
      streams.add(IndexedInput.create(ssc, (spark, index) ->
          spark.parallelize(Values.allOf(index < batches.size() ? batches.get(index) : List.of()), partitions)));
    }
    for (Step step : pipeline.steps()) streams.add(apply(step, step.from().stream().map(streams::get).toList()));
    return streams.get(streams.size() - 1);
  }

  @SuppressWarnings("unchecked")
  private JavaDStream<Object> apply(Step step, List<JavaDStream<Object>> parents) {
    var stream = parents.get(0);
    var other = parents.get(parents.size() - 1);
    int partitions = pipeline.partitions();
    int n = step.partitionsOr(partitions);
    if (step.op().startsWith("inverse.") || step.op().startsWith("countBy") && step.window() != null) {
      return differences.withoutGaps(stream, step, (parent, length, slide) -> inverse(step, parent, length, slide, n));
    }
    if (step.window() != null) return window(step, stream, n);
    return switch (step.op()) {
      case "map" -> stream.map(Functions.mapper(step, 0));
      case "flatMap" -> stream.flatMap(Functions.expander(step));
      case "filter" -> stream.filter(Functions.predicate(step));
      case "glom" -> stream.glom().map(Values.converter());
      // Spark gives the partition's index only to RDDs.
      case "mapPartitions" ->
          stream.transform(rdd -> rdd.mapPartitionsWithIndex(Functions.partitionMapper(step), false));
      case "repartition" -> stream.repartition(n);
      case "union" -> stream.union(other);
      case "ssc.union" -> ssc.union(parents.toArray(JavaDStream[]::new));
      case "count" -> stream.count().map(Values.converter());
      case "reduce" -> stream.reduce(Functions.reducer(step));
      case "countByValue" -> records(stream.countByValue(n));
      case "cache" -> stream.cache();
      case "persist" -> stream.persist();
      case "checkpoint" -> {
        stream.checkpoint(stream.dstream().slideDuration());
        yield stream;
      }
      case "transform" -> stream.transform((rdd, time) -> Rdds.transform(step, List.of(rdd), time, partitions));
      case "transformWith" ->
          stream.transformWith(other, (a, b, time) -> Rdds.transform(step, List.of(a, b), time, partitions));
      case "ssc.transform" ->
          ssc.transform(new ArrayList<>(parents), (rdds, time) -> Rdds.transform(step, rdds, time, partitions));
      case "mapValues" -> records(pairs(stream).mapValues(Functions.mapper(step, 0)));
      case "flatMapValues" -> records(pairs(stream).flatMapValues(Functions.expander(step)));
      case "reduceByKey" -> records(pairs(stream).reduceByKey(Functions.reducer(step), n));
      case "combineByKey" -> records(pairs(stream)
          .combineByKey(value -> Values.array(value), Functions::append, Functions::appendAll, new HashPartitioner(n)));
      case "groupByKey" -> converted(pairs(stream).groupByKey(n));
      case "cogroup" -> converted(pairs(stream).cogroup(pairs(other), n));
      case "join" -> converted(pairs(stream).join(pairs(other), n));
      case "leftOuterJoin" -> converted(pairs(stream).leftOuterJoin(pairs(other), n));
      case "rightOuterJoin" -> converted(pairs(stream).rightOuterJoin(pairs(other), n));
      case "fullOuterJoin" -> converted(pairs(stream).fullOuterJoin(pairs(other), n));
      case "updateStateByKey" -> updateStateByKey(step, stream, n);
      case "mapWithState" -> mapWithState(step, stream, n);
      case "stateSnapshots" ->
          records(((JavaMapWithStateDStream<Object, Object, Object, Object>) stream).stateSnapshots());
      default -> throw Functions.unknown(step);
    };
  }

  private static JavaDStream<Object> window(Step step, JavaDStream<Object> stream, int n) {
    var length = new Duration(step.window());
    var slide = step.slide() == null ? null : new Duration(step.slide());
    return switch (step.op()) {
      case "window" -> slide == null ? stream.window(length) : stream.window(length, slide);
      case "reduceByWindow" -> stream.reduceByWindow(Functions.reducer(step), length, slide);
      case "groupByKeyAndWindow" -> converted(slide == null
          ? pairs(stream).groupByKeyAndWindow(length)
          : pairs(stream).groupByKeyAndWindow(length, slide, n));
      case "reduceByKeyAndWindow" -> records(slide == null
          ? pairs(stream).reduceByKeyAndWindow(Functions.reducer(step), length)
          : pairs(stream).reduceByKeyAndWindow(Functions.reducer(step), length, slide, n));
      default -> throw Functions.unknown(step);
    };
  }

  /** The operators that Spark computes with an inverse function. */
  private JavaDStream<Object> inverse(Step step, JavaDStream<Object> stream, Duration length, Duration slide, int n) {
    return switch (step.op()) {
      case "countByWindow" ->
          differences.zeroUntilFirstCount(stream.countByWindow(length, slide).map(Values.converter()));
      case "countByValueAndWindow" -> records(stream.countByValueAndWindow(length, slide, n));
      case "inverse.reduceByWindow" -> stream.reduceByWindow(Functions::add, Functions::subtract, length, slide);
      case "inverse.reduceByKeyAndWindow" -> records(pairs(stream).reduceByKeyAndWindow(
          Functions::add, Functions::subtract, length, slide, n,
          pair -> step.fn() == null || Functions.predicate(step).call(pair)));
      default -> throw Functions.unknown(step);
    };
  }

  private interface Update
      extends scala.Function4<Time, Object, Seq<Object>, Option<Object>, Option<Object>>, Serializable {}

  /** Through the Scala API, since the Java one lacks the form that is given the key and the time. */
  private JavaDStream<Object> updateStateByKey(Step step, JavaDStream<Object> stream, int n) {
    Update update = (time, key, values, state) -> {
      Object before = state.isDefined() ? state.get() : Constant.NONE;
      Object next = Functions.update(step, CollectionConverters.asJava(values), before, key, time.milliseconds());
      return next == Constant.NONE ? Option.empty() : Option.apply(next);
    };
    ClassTag<Object> anyClass = ClassTag.apply(Object.class);
    var initial = Option.apply(step.records() == null ? null : initialState(step).rdd());
    var states = new PairDStreamFunctions<>(pairs(stream).dstream(), anyClass, anyClass, null)
        .updateStateByKey(update, new HashPartitioner(n), true, initial, anyClass);
    return records(new JavaPairDStream<>(states, anyClass, anyClass));
  }

  private JavaDStream<Object> mapWithState(Step step, JavaDStream<Object> stream, int n) {
    Function4<Time, Object, Optional<Object>, State<Object>, Optional<Object>> track = (time, key, value, state) -> {
      Object result = Functions.track(step, key, value.orElse(Constant.NONE), state, time.milliseconds());
      return result == Constant.NONE ? Optional.empty() : Optional.of(result);
    };
    var spec = StateSpec.function(track).numPartitions(n);
    if (step.records() != null) spec.initialState(initialState(step));
    if (step.timeout() != null) spec.timeout(new Duration(step.timeout()));
    var mapped = pairs(stream).mapWithState(spec);
    if (step.timeout() != null) differences.timeOutOnEveryBatch(mapped);
    return mapped;
  }

  private JavaPairRDD<Object, Object> initialState(Step step) {
    return Rdds.pairs(ssc.sparkContext().parallelize(Values.allOf(step.records()), 1));
  }

  @SuppressWarnings({"unchecked", "rawtypes"})
  private static JavaPairDStream<Object, Object> pairs(JavaDStream<Object> stream) {
    return JavaPairDStream.fromJavaDStream((JavaDStream) stream);
  }

  private static <V> JavaDStream<Object> records(JavaPairDStream<Object, V> pairs) {
    return pairs.transform(rdd -> Rdds.records(rdd));
  }

  private static JavaDStream<Object> converted(JavaPairDStream<Object, ?> pairs) {
    return records(pairs.mapValues(Values.converter()));
  }
}
