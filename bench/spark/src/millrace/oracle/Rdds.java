package millrace.oracle;

import java.util.ArrayList;
import java.util.List;
import millrace.oracle.Pipeline.Step;
import org.apache.spark.api.java.JavaPairRDD;
import org.apache.spark.api.java.JavaRDD;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.streaming.Time;
import scala.Tuple2;

/** Applies the steps inside a transform to RDDs. */
final class Rdds {
  @SuppressWarnings("unchecked")
  static JavaRDD<Object> transform(Step transform, List<? extends JavaRDD<?>> inputs, Time time, int partitions) {
    var rdds = new ArrayList<>((List<JavaRDD<Object>>) inputs);
    var spark = new JavaSparkContext(rdds.get(0).context());
    long turn = time.milliseconds() / transform.slide();
    for (Step step : transform.plans().get((int) (turn % transform.plans().size()))) {
      int n = step.partitionsOr(partitions);
      rdds.add(step.op().equals("parallelize")
          ? spark.parallelize(Values.allOf(step.records()), n)
          : apply(step, step.from().stream().map(rdds::get).toList(), time.milliseconds(), n));
    }
    return rdds.get(rdds.size() - 1);
  }

  private static JavaRDD<Object> apply(Step step, List<JavaRDD<Object>> parents, long time, int n) {
    var rdd = parents.get(0);
    var other = parents.get(parents.size() - 1);
    return switch (step.op()) {
      case "map" -> rdd.map(Functions.mapper(step, time));
      case "flatMap" -> rdd.flatMap(Functions.expander(step));
      case "filter" -> rdd.filter(Functions.predicate(step));
      case "glom" -> rdd.glom().map(Values.converter());
      case "mapPartitions" -> rdd.mapPartitionsWithIndex(Functions.partitionMapper(step), false);
      case "repartition" -> rdd.repartition(n);
      case "union" -> rdd.union(other);
      case "distinct" -> rdd.distinct(n);
      // On Spark's RDDs this is an action. These are the steps that it takes before it collects.
      case "countByValue" -> records(rdd.mapToPair(record -> new Tuple2<>(record, 1L)).reduceByKey(Long::sum, n));
      case "sortBy" -> rdd.sortBy(Functions.mapper(step, time), !step.descending(), n);
      case "getNumPartitions" -> {
        long count = rdd.getNumPartitions();
        yield rdd.map(record -> Values.array(record, count));
      }
      case "keys" -> pairs(rdd).keys();
      case "values" -> pairs(rdd).values();
      case "sortByKey" -> records(pairs(rdd).sortByKey(!step.descending(), n));
      case "mapValues" -> records(pairs(rdd).mapValues(Functions.mapper(step, time)));
      case "flatMapValues" -> records(pairs(rdd).flatMapValues(Functions.expander(step)));
      case "reduceByKey" -> records(pairs(rdd).reduceByKey(Functions.reducer(step), n));
      case "combineByKey" ->
          records(pairs(rdd).combineByKey(value -> Values.array(value), Functions::append, Functions::appendAll, n));
      case "aggregateByKey" ->
          records(pairs(rdd).aggregateByKey(Values.array(), n, Functions::append, Functions::appendAll));
      case "groupByKey" -> converted(pairs(rdd).groupByKey(n));
      case "cogroup" -> converted(pairs(rdd).cogroup(pairs(other), n));
      case "join" -> converted(pairs(rdd).join(pairs(other), n));
      case "leftOuterJoin" -> converted(pairs(rdd).leftOuterJoin(pairs(other), n));
      case "rightOuterJoin" -> converted(pairs(rdd).rightOuterJoin(pairs(other), n));
      case "fullOuterJoin" -> converted(pairs(rdd).fullOuterJoin(pairs(other), n));
      default -> throw Functions.unknown(step);
    };
  }

  /** A cast and not a map, so that Spark keeps what it knows of the partitioning. */
  @SuppressWarnings({"unchecked", "rawtypes"})
  static JavaPairRDD<Object, Object> pairs(JavaRDD<Object> rdd) {
    return JavaPairRDD.fromJavaRDD((JavaRDD) rdd);
  }

  /** Makes Spark forget that the records are tuples: a later union or reducer may bring others. */
  @SuppressWarnings({"unchecked", "rawtypes"})
  static JavaRDD<Object> records(JavaPairRDD<Object, ?> pairs) {
    return ((JavaPairRDD) pairs).rdd().retag(Object.class).toJavaRDD();
  }

  private static JavaRDD<Object> converted(JavaPairRDD<Object, ?> pairs) {
    return records(pairs.mapValues(Values.converter()));
  }
}
